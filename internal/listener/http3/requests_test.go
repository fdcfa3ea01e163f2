package http3_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/quic-go/quic-go"

	"github.com/esi-edge/edge/internal/httpmsg"
)

func TestRequestsAndResponsesPassAsTheyAre(t *testing.T) {
	t.Parallel()
	c := start(t).dial(t, nil)
	unknown := frame(unknownFrame, "ignored")
	for request, want := range map[string]string{
		head("GET", "/100%/../a?b=%zz", "x-b:  2 ", "x-a: 1"):                                                        "GET https://edge.test/100%/../a?b=%zz HTTP/3.0 [{X-B 2} {X-A 1}]",
		unknown + head("PUT", "/") + unknown + frame(dataFrame, "") + frame(dataFrame, "a"):                          "[] -1[a] []",
		head("POST", "/", "content-length: 2") + frame(dataFrame, "a") + frame(dataFrame, "b") + section("x-sum: 3"): "2[ab] [{X-Sum 3}]",
		head("POST", "/", "expect: 100-continue") + frame(dataFrame, "a"):                                            "{:status: 100}{:status: 200",

		head("GET", "/bytes?3"):                                    "{:status: 200, content-length: 3}012",
		head("GET", "/hint"):                                       "{:status: 103, link: </a>}{:status: 200, content-length: 4}page",
		head("GET", "/trailer?2"):                                  "{:status: 200, content-length: 2}01{grpc-status: 0}",
		head("GET", "/trailer?0"):                                  "{:status: 200, content-length: 0}{grpc-status: 0}",
		head("GET", "/panic"):                                      "{:status: 500",
		head("GET", "/a b"):                                        "{:status: 400",
		head("GET", "/", "X-A: 1"):                                 "{:status: 400",
		head("GET", "/", "transfer-encoding: chunked"):             "{:status: 400",
		head("GET", "/", "host: other.test"):                       "the request names two hosts",
		head("GET", "/", "x-a: 1\r\nx-b: 2"):                       "control character",
		head("PUT", "/", "content-length: 1", "content-length: 1"): "the Content-Length is repeated",
	} {
		wantAnswer(t, c.send(request), want)
	}
	for _, target := range []string{"/bytes?3", "/trailer?3"} {
		if got, err := answer(c.send(head("HEAD", target))); got != "{:status: 200, content-length: 3}" || err != nil {
			t.Errorf("HEAD %s: %q, error %v", target, got, err)
		}
	}
}

func TestARequestWhoseEndComesApartFromItsHeadHasNoBody(t *testing.T) {
	t.Parallel()
	c := start(t).dial(t, nil)
	stream := c.open(head("GET", "/"))
	wantAnswer(t, c.send(head("GET", "/name")), "first") // so the other head has arrived
	must(t, stream.Close())
	if got, err := answer(stream); !strings.HasSuffix(got, "HTTP/3.0 []") {
		t.Errorf("got %q, error %v", got, err)
	}
}

func TestBodiesOfEverySizeArriveWhole(t *testing.T) {
	t.Parallel()
	s := start(t)
	client := s.client(t)
	for _, size := range []int{0, 1, 1400, 1452, 1453, 32 << 10, 35_000, 3 << 20} {
		for _, path := range []string{"/bytes", "/trailer"} {
			if got, err := readAll(client.Get(s.url(fmt.Sprint(path, "?", size)))); err != nil || got != string(content(size)) {
				t.Errorf("%s of %d: %d bytes, error %v", path, size, len(got), err)
			}
		}
		if got, err := readAll(client.Post(s.url("/mirror"), "", bytes.NewReader(content(size+1)))); err != nil || got != string(content(size+1)) {
			t.Errorf("an upload of %d: %d bytes, error %v", size+1, len(got), err)
		}
	}
}

func TestAResponseThatIsCutShortIsReset(t *testing.T) {
	t.Parallel()
	c := start(t).dial(t, nil)
	wantReset(t, c.send(head("GET", "/cut?-1")), internalError)
	wantReset(t, c.send(head("GET", "/cut?5")), internalError)
	wantReset(t, c.send(head("GET", "/cut?3")), internalError)
}

func TestAMalformedBodyNeverLooksWhole(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.dial(t, nil)
	for _, frames := range []string{
		frame(dataFrame, "a"),
		frame(dataFrame, "abc"),
		frame(dataFrame, "ab") + frame(dataFrame, "c"),
		frame(dataFrame, "ab") + section(":path: /"),
	} {
		wantReset(t, c.send(head("POST", "/", "content-length: 2")+frames), messageError)
		if err := receive(t, s.ended, "the handler's error"); strings.Contains(err.Error(), `"ab`) {
			t.Errorf("the handler has read all that was stated: %v", err)
		}
	}
}

func TestAVisitorWhoLeavesEndsTheHandlersContext(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.dial(t, nil)
	for _, leave := range []func(*quic.Stream){
		func(stream *quic.Stream) { stream.CancelRead(requestCancelled) },
		func(*quic.Stream) { _ = c.CloseWithError(noError, "") },
	} {
		stream := c.send(head("GET", "/wait"))
		receive(t, s.started, "the handler")
		leave(stream)
		if err := receive(t, s.ended, "the handler's end"); !errors.Is(err, httpmsg.ErrVisitorLeft) {
			t.Errorf("the cause is %v", err)
		}
	}
}

func TestAHeadPastItsLimitsGets431(t *testing.T) {
	t.Parallel()
	c := start(t).dial(t, nil)
	wantAnswer(t, c.send(head("GET", "/name", "x: "+strings.Repeat("a", 8000))), "first")
	for _, lines := range [][]string{{"x: " + strings.Repeat("a", 8200)}, {"x: " + strings.Repeat("a", 900_000)}, slices.Repeat([]string{"x: "}, 1001)} {
		wantAnswer(t, c.send(head("GET", "/name", lines...)), "431 Request Header Fields Too Large: the request's headers are larger than 8192 bytes (limits.request_head)")
	}
}

func TestBrokenFramingClosesTheConnection(t *testing.T) {
	t.Parallel()
	s := start(t)
	for request, code := range map[string]quic.ApplicationErrorCode{
		frame(dataFrame, "a"):                                      frameUnexpected,
		head("PUT", "/") + frame(settingsFrame, ""):                frameUnexpected,
		head("PUT", "/") + section("x: 1") + frame(dataFrame, "a"): frameUnexpected,
		head("PUT", "/") + frame(dataFrame, "abc")[:3]:             frameError,
		head("PUT", "/") + frame(dataFrame, "abc") + "\x40":        frameError,
		head("GET", "/")[:5]:                                       frameError,
		frame(headersFrame, "\x00\x00\x80"):                        decompressionFailed,
	} {
		c := s.dial(t, nil)
		c.send(request)
		c.wantClosed(code)
	}
	settings := "\x00" + frame(settingsFrame, "")
	for code, streams := range map[quic.ApplicationErrorCode][]string{
		missingSettings:      {"\x00" + frame(goAwayFrame, "\x00")},
		frameUnexpected:      {settings + frame(dataFrame, "")},
		streamCreationError:  {"\x21", settings, settings},
		closedCriticalStream: {"\x02"},
	} {
		c := s.dial(t, nil)
		for _, sent := range streams {
			stream, err := c.OpenUniStream()
			must(t, err)
			_, _ = io.WriteString(stream, sent)
			if code == closedCriticalStream {
				_ = stream.Close()
			}
		}
		c.wantClosed(code)
	}
}
