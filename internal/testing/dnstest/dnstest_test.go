package dnstest_test

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"github.com/esi-edge/edge/internal/testing/dnstest"
)

func TestAnswers(t *testing.T) {
	t.Parallel()
	s := dnstest.Start(t)
	s.Set("App.test", "127.0.0.1", "127.0.0.2", "::1")
	expect := func(name string, kind uint16, want string) {
		t.Helper()
		for _, network := range []string{"udp", "tcp"} {
			reply, _, err := (&dns.Client{Net: network}).Exchange(new(dns.Msg).SetQuestion(name, kind), s.Addr)
			if err != nil {
				t.Fatal(err)
			}
			if got := fmt.Sprint(dns.RcodeToString[reply.Rcode], " ", len(reply.Answer)); got != want {
				t.Errorf("%s %s over %s: %s, want %s", dns.TypeToString[kind], name, network, got, want)
			}
		}
	}
	expect("app.test.", dns.TypeA, "NOERROR 2")
	expect("app.test.", dns.TypeAAAA, "NOERROR 1")
	expect("app.test.", dns.TypeCAA, "NOERROR 0")
	expect("other.test.", dns.TypeA, "NXDOMAIN 0")
	s.Fail("A")
	expect("app.test.", dns.TypeA, "SERVFAIL 0")
	expect("app.test.", dns.TypeAAAA, "NOERROR 1")
	s.Fail()
	s.Remove("app.test")
	expect("app.test.", dns.TypeA, "NXDOMAIN 0")
	if got := s.Queries("app.test"); got != 6 {
		t.Errorf("counted %d A queries, want 6", got)
	}
}
