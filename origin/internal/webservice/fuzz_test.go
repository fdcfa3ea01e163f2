package webservice

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// What goes into a key must be what the application's own decoder reads.
func FuzzBodies(f *testing.F) {
	for _, seed := range []string{
		`{"a": "x", "b": [1]}`, `{"a": "x", "A": "y"}`, `[{"error": 1}]`,
		`<s:Envelope xmlns:s="n"><s:Header><a>h</a></s:Header><s:Body><op><a k="v">x</a><a> y </a></op></s:Body></s:Envelope>`,
		`<Envelope><Body><Fault/></Body></Envelope>`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var object struct{ A string }
		texts, _, err := JSONMember(body, "/a")
		if err == nil && json.Unmarshal(body, &object) == nil && strings.Join(texts, "") != object.A {
			t.Errorf("the member is %q, and for encoding/json %q", texts, object.A)
		}

		fault := IsFault(body)
		e, err := ParseEnvelope(body)
		if err != nil {
			return
		}
		if bytes.HasPrefix(body, []byte("<")) && fault != (e.name.Local == "Fault") {
			t.Errorf("%s is a fault: %v", e.Operation, fault)
		}
		var message struct {
			Body struct {
				Operation struct {
					A []string `xml:"a"`
				} `xml:",any"`
			}
		}
		if texts, _ = e.Parameter("a"); xml.Unmarshal(body, &message) != nil {
			return
		}
		// A parameter's text holds that of its children too, which encoding/xml leaves out.
		if read := message.Body.Operation.A; len(read) > len(texts) || slices.Contains(texts[:len(read)], "") && len(read) == 1 && strings.TrimSpace(read[0]) != "" {
			t.Errorf("the parameter is %q, and for encoding/xml %q", texts, read)
		}
	})
}

// There are more messages than slots, so many share one.
func TestRememberedEnvelopesAreTheirOwn(t *testing.T) {
	t.Parallel()
	var es Envelopes
	for i := range 4 * len(es.slots) {
		want := strconv.Itoa(i / 2)
		e, err := es.Parse([]byte("<Envelope><Body><op><a>" + want + "</a></op></Body></Envelope>"))
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := e.Parameter("a"); !slices.Equal(got, []string{want}) {
			t.Fatalf("the parameter is %q, want %s", got, want)
		}
	}
}
