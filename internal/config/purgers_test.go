package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestPurgeFromTakesHostNames(t *testing.T) {
	t.Parallel()
	const list = "App, 10.0.0.1 shop_web_1,3f2a9c 10.1.2.3/8 cms.svc.example. 10.0.0.1.pods.example"
	for from, s := range map[string]*Sources{
		"key":  {File: fileOf(t, "origin: a:1\npurge_from: "+list)},
		"flag": {Flags: map[string][]string{"origin": {"a:1"}, "purge-from": {list}}},
		"variable": {Getenv: func(name string) string {
			return map[string]string{"EDGE_ORIGIN": "a:1", "EDGE_PURGE_FROM": list}[name]
		}},
	} {
		c, err := Load(s)
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(c.PurgeFrom.Split()); got != "[10.0.0.1/32 10.0.0.0/8] [app shop_web_1 3f2a9c cms.svc.example. 10.0.0.1.pods.example]" {
			t.Errorf("the %s gives %s", from, got)
		}
	}
}

func TestAMistypedAddressIsNoHostName(t *testing.T) {
	t.Parallel()
	for word := range strings.FieldsSeq(`10.0.0.300 10.0.0/8 10.0.0 10 10.0.0.1. 010.0.0.1 10.0.0.x 10.0.0.1l 10.O.0.1 10.0.0.* 10.0.0.1-10.0.0.9 10.0.0.1-9
		10.0.0.0/33 0x7f000001 10.0.0.1:80 fe80::zz [::1] app/24 app:80 http://app *.example a..b -app . none`) {
		if _, err := Check(fileOf(t, "\npurge_from: '"+word+"'")); err == nil || !strings.Contains(err.Error(), ":2: purge_from: ") {
			t.Errorf("%s gives %v", word, err)
		}
	}
}
