apiVersion: apps/v1
kind: ControllerRevision
metadata:
  name: plan-9463473c-1-4bfffc50ed
  namespace: edge
  uid: 8fa51cdf-f82b-42ea-9333-f0fa4ac349b5
  resourceVersion: '3365'
  creationTimestamp: '2026-12-30T00:32:47Z'
  labels:
    app.kubernetes.io/managed-by: edgewatt
    edgewatt.dev/plan: plan
  ownerReferences:
  - apiVersion: edgewatt.dev/v1alpha1
    kind: PlacementPlan
    name: plan
    uid: 9463473c-eb9f-48ba-9276-811ee58099f3
    controller: true
data:
  version: 1
  spec: H4sIAAAAAAAAA91UTY/TMBD9K6ucadfpF9AbsEgctku1rLQSqIdpMk0tHDtrO0tLlP/OeBI3AYG4cEK9xC/TlzdvnqdJ9uDwkwcvjXbJ+upLk2TK1PkteNTZeROwhXhxlagR0CRHsHtj6TEVLb3UUCIdkqcazkm7IyQzznelTEdPMxFo+LRFe49PNTpP+Ij8/SlD5y61pclR3ZhvWhkIDGnEbumMEdGEfNQshf8VztSQjdy1l0p+5wYJmS9ZMOYF3lFh33JhKjcwFFW9wdLY8+ZtAFcdKnOFj+B9XzjqujeDkArha6yZC8FOHIzFDLjVJsmxBJ13Hx05f/EudhiAHD1mviO2nV0sd0XMYkdd/J3CIhn1J4IdwyQ5SPO2Rjq73rhkJmarSTqbzMWDEOv5bL1YfE7azhzuxKIztc3wrjdBP8tcwjQz5XUoCaVH+ro1puwHFQyMnifvjM1JdJi9LGWMiimr2gc6MX0Z++hGccG88TDGXi/bvjLQvqkqNVgwTPenxKU8ZFtlW8PNvhIi6DtSZONIo/dTPEFZKQx9BVqpSSDHgmNLOXyQJfKl4MSOYtOlppT6HislKQExr798gnNzESJ4CFZWW/DHrcWDPNGLAygXxkPTKdCP7+Yy/MEjaQQ2riENHnLwwAfQ2gyXu2mDV67CrLdbe5Aabe+TLKFgabFpqZ9ByfzaoX1Gu06TkfwOi+Lj6oiMg7N0CejXclx/O4h/aOkQ9//SQr6wRtEG7ZeJpcJgViBLHd85Sy+lLvi962R/6FyhmtMkLIxJj3O9U8bf1PayQua07VznIOxpcfozNx2Amrrm3cVWtj8AZIwEOjsGAAA=
revision: 1
