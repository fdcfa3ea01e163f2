//go:build unix

package dnstest

import (
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"testing"
)

// Hosts is one port on several loopback addresses, as the containers behind a name have. The port is
// held on each, so an address at which nothing is served refuses connections and never leads to
// another test's server.
type Hosts struct {
	Port string

	t       testing.TB
	sockets map[string]*os.File
}

// NewHosts holds a port that the kernel chooses. It skips the test on a machine that lacks one of
// the addresses: macOS has only 127.0.0.1, and a container may have no ::1.
func NewHosts(t testing.TB, addresses ...string) *Hosts {
	t.Helper()
	for range 20 {
		h, port := &Hosts{t: t, sockets: map[string]*os.File{}}, 0
		for _, address := range addresses {
			socket, bound, err := bind(netip.MustParseAddr(address), port)
			if err != nil && err != syscall.EADDRINUSE { //nolint:errorlint // a bare errno
				t.Skipf("this machine cannot listen on %s: %v", address, err)
			} else if err == nil {
				t.Cleanup(func() { socket.Close() })
				h.sockets[address], port = socket, bound
			}
		}
		if len(h.sockets) == len(addresses) {
			h.Port = strconv.Itoa(port)
			return h
		}
	}
	t.Fatalf("no port is free on all of %v", addresses)
	return nil
}

// bind returns a socket that does not listen yet, and its port.
func bind(address netip.Addr, port int) (*os.File, int, error) {
	family, at := syscall.AF_INET6, syscall.Sockaddr(&syscall.SockaddrInet6{Addr: address.As16(), Port: port})
	if address.Is4() {
		family, at = syscall.AF_INET, &syscall.SockaddrInet4{Addr: address.As4(), Port: port}
	}
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := syscall.Socket(family, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, 0, err
	}
	syscall.CloseOnExec(fd)
	socket := os.NewFile(uintptr(fd), address.String())
	if err := syscall.Bind(fd, at); err != nil {
		socket.Close()
		return nil, 0, err
	}
	at, err = syscall.Getsockname(fd)
	switch at := at.(type) {
	case *syscall.SockaddrInet4:
		port = at.Port
	case *syscall.SockaddrInet6:
		port = at.Port
	}
	return socket, port, err
}

// Unstarted returns a server that listens at one of the addresses, until it is closed or the test ends.
func (h *Hosts) Unstarted(address string, handler http.Handler) *httptest.Server {
	h.t.Helper()
	socket := h.sockets[address]
	defer socket.Close()
	if err := syscall.Listen(int(socket.Fd()), syscall.SOMAXCONN); err != nil {
		h.t.Fatal(err)
	}
	listener, err := net.FileListener(socket)
	if err != nil {
		h.t.Fatal(err)
	}
	s := &httptest.Server{Listener: listener, Config: &http.Server{Handler: handler}}
	h.t.Cleanup(func() {
		s.CloseClientConnections()
		s.Close()
	})
	return s
}

// Serve is Unstarted, started in cleartext.
func (h *Hosts) Serve(address string, handler http.Handler) *httptest.Server {
	h.t.Helper()
	s := h.Unstarted(address, handler)
	s.Start()
	return s
}
