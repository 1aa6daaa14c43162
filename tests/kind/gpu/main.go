// A device plugin that offers GPU shares, with no card behind them.
//
// With no argument it only waits to be ended, and so stands in for the pause image too.
package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	plugin "k8s.io/kubelet/pkg/apis/deviceplugin/v1beta1"
)

const (
	socket = "shares.sock"
	shares = 2
	// About as long as NVIDIA's plugin leaves a Node with no GPU after its kubelet has restarted.
	delay = 5 * time.Second
)

type card struct {
	plugin.UnimplementedDevicePluginServer
}

func (card) GetDevicePluginOptions(context.Context, *plugin.Empty) (*plugin.DevicePluginOptions, error) {
	return new(plugin.DevicePluginOptions), nil
}

func (card) ListAndWatch(_ *plugin.Empty, kubelet plugin.DevicePlugin_ListAndWatchServer) error {
	devices := make([]*plugin.Device, shares)
	for i := range devices {
		devices[i] = &plugin.Device{ID: fmt.Sprintf("share-%d", i), Health: plugin.Healthy}
	}
	err := kubelet.Send(&plugin.ListAndWatchResponse{Devices: devices})
	<-kubelet.Context().Done()
	return err
}

func (card) Allocate(_ context.Context, asked *plugin.AllocateRequest) (*plugin.AllocateResponse, error) {
	given := make([]*plugin.ContainerAllocateResponse, len(asked.ContainerRequests))
	for i := range given {
		given[i] = new(plugin.ContainerAllocateResponse)
	}
	return &plugin.AllocateResponse{ContainerResponses: given}, nil
}

// offer returns when the socket is gone, which is how a plugin learns of a new kubelet.
func offer(resource string) error {
	path := plugin.DevicePluginPath + socket
	_ = os.Remove(path)
	listener, err := net.Listen("unix", path)
	if err != nil {
		return err
	}
	server := grpc.NewServer()
	defer server.Stop()
	plugin.RegisterDevicePluginServer(server, card{})
	go server.Serve(listener)

	kubelet, err := grpc.NewClient("unix:"+plugin.KubeletSocket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer kubelet.Close()
	request := plugin.RegisterRequest{Version: plugin.Version, Endpoint: socket, ResourceName: resource}
	for _, err = plugin.NewRegistrationClient(kubelet).Register(context.Background(), &request); err == nil; _, err = os.Stat(path) {
		time.Sleep(time.Second)
	}
	return err
}

func main() {
	for _, resource := range os.Args[1:] {
		go func() {
			for {
				time.Sleep(delay)
				log.Println(offer(resource))
			}
		}()
	}
	ended, _ := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	<-ended.Done()
}
