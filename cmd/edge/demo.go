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

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/demo"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/invalidator"
)

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Try edge on a small built-in shop",
		Long: `Try edge on a small built-in shop with simulated visitors. It listens on 127.0.0.1,
on ports 8080 and 8081 if they are free, and prints what to try.`,
		Example: `  edge demo`,
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return runDemo(cmd.OutOrStdout()) },
	}
}

func runDemo(out io.Writer) error {
	var listeners [3]net.Listener
	for i, port := range []string{"8080", "8081", "0"} {
		l, err := listenOnLoopback(port)
		if err != nil {
			return err
		}
		defer l.Close()
		listeners[i] = l
	}
	visitors, admin, origin := listeners[0], listeners[1], listeners[2]

	purger, err := invalidator.NewClient(urlOf(admin), invalidator.ClientOptions{})
	if err != nil {
		return err
	}
	shop := &http.Server{Handler: demo.NewShop(purger), ReadHeaderTimeout: time.Minute}
	go func() { _ = shop.Serve(origin) }() // it ends only by Close
	defer shop.Close()

	c, err := config.Load(&config.Sources{Flags: map[string][]string{"origin": {urlOf(origin)}, "log-level": {"warn"}}})
	if err != nil {
		return err
	}
	signals := watchSignals()
	s, err := server.Start(c, server.Options{Visitors: visitors, Admin: admin, Version: version()})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "The shop, through edge:  %s\nIts origin, unassembled: %s\nThe monitor:             %s\n\n", urlOf(visitors), urlOf(origin), urlOf(admin))
	fmt.Fprintln(out, "Ask for a fragment twice (a miss, then a hit), purge it, and ask again (a miss):")
	for _, line := range demo.CurlLines(urlOf(visitors), urlOf(admin)) {
		fmt.Fprintln(out, "  "+line)
	}
	fmt.Fprintln(out, "\nCtrl-C stops it.")
	browsing, leave := context.WithCancel(context.Background())
	var shoppers sync.WaitGroup
	shoppers.Go(func() { demo.SendShoppers(browsing, urlOf(visitors)) })
	<-signals
	leave()
	shoppers.Wait()
	shutDown(s, signals)
	return nil
}

// listenOnLoopback takes any free port if the wanted one is taken.
func listenOnLoopback(port string) (net.Listener, error) {
	if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
		return l, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}

func urlOf(l net.Listener) string { return "http://" + l.Addr().String() }
