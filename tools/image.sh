#!/bin/sh
# Build the operator's image, then push it or load it into kind: `make image`.
# docs/install.md lists the variables. Arguments go to the engine's build command.
set -eu
cd "$(dirname "$0")/.."

version=$(sed -n 's/^appVersion: //p' charts/edgewatt/Chart.yaml)
image="${IMAGE:-localhost/edgewatt}:${TAG:-$version}"
engine=${ENGINE:-}
for candidate in docker podman buildah; do
    # A docker command with no daemon behind it does not count.
    if [ -z "$engine" ] && "$candidate" info >/dev/null 2>&1; then
        engine=$candidate
    fi
done

refuse() {
    echo "$1" >&2
    exit 2
}
[ -n "$engine" ] || refuse "Building the image takes docker, podman or buildah, and none works here."
[ -z "${PUSH:-}" ] || [ -n "${IMAGE:-}" ] || refuse "PUSH needs IMAGE, such as IMAGE=registry.example.com/edgewatt."
case "${image##*/}" in *:*:*) refuse "Give IMAGE without a tag, and the tag as TAG." ;; esac

[ -z "${BASE:-}" ] || set -- --build-arg "BASE=$BASE" "$@"
"$engine" build --tag "$image" "$@" .

[ -z "${PUSH:-}" ] || "$engine" push "$image"

if [ -n "${KIND:-}" ]; then
    # kind reads images straight from Docker only; an archive serves every engine.
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    case "$engine" in
        *buildah) "$engine" push "$image" "docker-archive:$folder/image.tar:$image" ;;
        *) "$engine" save --output "$folder/image.tar" "$image" ;;
    esac
    kind load image-archive --name "$KIND" "$folder/image.tar"
fi
echo "$image"
