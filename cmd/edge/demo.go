package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/demo"
	"github.com/esi-edge/edge/internal/handover"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/invalidator"
)

func newDemoCommand() *cobra.Command {
	var listenAddress, adminAddress string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Try edge on a small built-in shop",
		Long: `Try edge on a small built-in shop with simulated visitors. It prints what to try.
By default it listens on 127.0.0.1, on ports 8080 and 8081 if they are free.`,
		Example: `  edge demo
  edge demo --listen 127.0.0.1:9000 --admin 127.0.0.1:9001`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return runDemo(cmd.OutOrStdout(), listenAddress, adminAddress)
		},
	}
	cmd.Flags().StringVar(&listenAddress, "listen", "", "the shop's `address` (default 127.0.0.1:8080, or any free port)")
	cmd.Flags().StringVar(&adminAddress, "admin", "", "the monitor's `address`, on loopback (default 127.0.0.1:8081, or any free port)")
	return cmd
}

func runDemo(out io.Writer, listenAddress, adminAddress string) error {
	if _, _, err := net.SplitHostPort(listenAddress); listenAddress != "" && err != nil {
		return usageError{fmt.Errorf("--listen is %q: want host:port, such as 127.0.0.1:9000", listenAddress)}
	}
	if adminAddress != "" && admin.CheckBind(adminAddress, "") != nil { // the demo has no token
		return usageError{fmt.Errorf("--admin is %q: want a loopback host:port, such as 127.0.0.1:9001", adminAddress)}
	}
	var listeners [3]net.Listener
	for i, wanted := range []struct{ address, usualPort string }{{listenAddress, "8080"}, {adminAddress, "8081"}, {"", "0"}} {
		l, err := listenForDemo(wanted.address, wanted.usualPort)
		if err != nil {
			return err
		}
		defer l.Close()
		listeners[i] = l
	}
	visitors, monitor, origin := listeners[0], listeners[1], listeners[2]

	purger, err := invalidator.NewClient(urlOf(monitor), invalidator.ClientOptions{})
	if err != nil {
		return err
	}
	shop := &http.Server{Handler: demo.NewShop(purger), ReadHeaderTimeout: time.Minute}
	go func() { _ = shop.Serve(origin) }() // it ends only by Close
	defer shop.Close()

	c, err := config.Load(&config.Sources{Flags: map[string][]string{
		"origin": {urlOf(origin)}, "log-level": {"warn"},
		"listen": {visitors.Addr().String()}, "admin": {monitor.Addr().String()},
	}})
	if err != nil {
		return err
	}
	signals := watchSignals()
	stopped, hurried := signals.stops()
	sockets := []handover.Socket{{Stream: visitors.(*net.TCPListener)}, {Stream: monitor.(*net.TCPListener)}}
	s, err := server.Start(c, server.Options{Inheritance: handover.Inheritance{Sockets: sockets}, Version: version()})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "The shop, through edge:  %s\nIts origin, unassembled: %s\nThe monitor:             %s\n\n", urlOf(visitors), urlOf(origin), urlOf(monitor))
	fmt.Fprintln(out, "Ask for a fragment twice (a miss, then a hit), purge it, and ask again (a miss):")
	for _, line := range demo.CurlLines(urlOf(visitors), urlOf(monitor)) {
		fmt.Fprintln(out, "  "+line)
	}
	fmt.Fprintln(out, "\nCtrl-C stops it.")
	browsing, leave := context.WithCancel(context.Background())
	var shoppers sync.WaitGroup
	shoppers.Go(func() { demo.SendShoppers(browsing, urlOf(visitors), 250*time.Millisecond) })
	select {
	case <-stopped.Done():
	case <-signals.reload: // the terminal has closed
	}
	leave()
	shoppers.Wait()
	s.Shutdown(hurried)
	return nil
}

// listenForDemo takes the address that was asked for. Without one it takes the usual port on
// loopback, or else any.
func listenForDemo(address, usualPort string) (net.Listener, error) {
	if address != "" {
		return net.Listen("tcp", address)
	}
	if l, err := net.Listen("tcp", "127.0.0.1:"+usualPort); err == nil {
		return l, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}

func urlOf(l net.Listener) string {
	if at := l.Addr().(*net.TCPAddr); at.IP.IsUnspecified() {
		return fmt.Sprint("http://127.0.0.1:", at.Port)
	}
	return "http://" + l.Addr().String()
}
