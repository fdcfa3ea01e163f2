// Package dnstest is a DNS server for tests, on loopback. It answers only for the names that a test
// gives it, and asks no other server.
package dnstest

import (
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/miekg/dns"
)

// Server answers over UDP and TCP on one port.
type Server struct {
	// Addr is its IP address and port.
	Addr string

	mu      sync.Mutex
	names   map[string][]netip.Addr
	failing map[uint16]bool // by the type of the query
	held    chan struct{}   // nil unless answers wait
	queries map[string]int
}

// Start returns a server that knows no name. It stops when the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	packets, streams := listen(t)
	s := &Server{Addr: streams.Addr().String(), names: map[string][]netip.Addr{}, queries: map[string]int{}}
	for _, server := range []*dns.Server{{PacketConn: packets}, {Listener: streams}} {
		started := make(chan struct{})
		server.Handler, server.NotifyStartedFunc = dns.HandlerFunc(s.serve), func() { close(started) }
		go func() { _ = server.ActivateAndServe() }()
		<-started
		t.Cleanup(func() { _ = server.Shutdown() })
	}
	t.Cleanup(s.Release) // Shutdown waits for the answers
	return s
}

// listen tries again if the port that the kernel chose for TCP is taken for UDP.
func listen(t testing.TB) (net.PacketConn, net.Listener) {
	t.Helper()
	for tries := 1; ; tries++ {
		streams, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		packets, err := net.ListenPacket("udp", streams.Addr().String())
		if err == nil {
			return packets, streams
		}
		streams.Close()
		if tries == 20 {
			t.Fatal(err)
		}
	}
}

// Set replaces a name's IPv4 and IPv6 addresses. With none, the name exists and its answers are empty.
func (s *Server) Set(name string, addresses ...string) {
	parsed := make([]netip.Addr, len(addresses))
	for i, address := range addresses {
		parsed[i] = netip.MustParseAddr(address)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.names[dns.CanonicalName(name)] = parsed
}

// Remove makes a name unknown again, which is NXDOMAIN.
func (s *Server) Remove(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.names, dns.CanonicalName(name))
}

// Fail answers the queries of these types, such as "A" and "AAAA", with SERVFAIL. With no type, none fails.
func (s *Server) Fail(types ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failing = map[uint16]bool{}
	for _, name := range types {
		s.failing[dns.StringToType[name]] = true
	}
}

// Hold keeps all answers back until [Server.Release].
func (s *Server) Hold() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held == nil {
		s.held = make(chan struct{})
	}
}

// Release ends [Server.Hold]. The queries that have waited are answered from what is set by then.
func (s *Server) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held != nil {
		close(s.held)
		s.held = nil
	}
}

// Queries returns how many A queries for a name have arrived, answered or not.
func (s *Server) Queries(name string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queries[dns.CanonicalName(name)]
}

// serve gets only queries with exactly one question: the library refuses the rest.
func (s *Server) serve(w dns.ResponseWriter, query *dns.Msg) {
	s.mu.Lock()
	if q := query.Question[0]; q.Qtype == dns.TypeA {
		s.queries[dns.CanonicalName(q.Name)]++
	}
	held := s.held
	s.mu.Unlock()
	if held != nil {
		<-held
	}
	reply := s.answer(query)
	if w.LocalAddr().Network() == "udp" {
		reply.Truncate(dns.MinMsgSize) // so a long answer is asked for again over TCP
	}
	_ = w.WriteMsg(reply)
}

func (s *Server) answer(query *dns.Msg) *dns.Msg {
	s.mu.Lock()
	defer s.mu.Unlock()
	q := query.Question[0]
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.RecursionAvailable, reply.Compress = true, true, true
	addresses, known := s.names[dns.CanonicalName(q.Name)]
	switch {
	case s.failing[q.Qtype]:
		return reply.SetRcode(query, dns.RcodeServerFailure)
	case !known:
		return reply.SetRcode(query, dns.RcodeNameError)
	}
	header := dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: dns.ClassINET}
	for _, address := range addresses {
		switch {
		case q.Qtype == dns.TypeA && address.Is4():
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: address.AsSlice()})
		case q.Qtype == dns.TypeAAAA && address.Is6():
			reply.Answer = append(reply.Answer, &dns.AAAA{Hdr: header, AAAA: address.AsSlice()})
		}
	}
	return reply
}
