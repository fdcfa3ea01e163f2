package coding

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
)

// The streams share their encoders with each other and with whole bodies, and must not get each other's windows.
func TestStreamsInTurnEachKeepOnlyTheirOwnWindow(t *testing.T) {
	t.Parallel()
	var codec Codec
	var streams [3]struct {
		GzipStream
		plain, compressed []byte
	}
	random := rand.New(rand.NewPCG(1, 2))
	const rounds = 40
	for round := range rounds {
		for i := range streams {
			var piece []byte
			for size := []int{0, 1, 100, 5000, deflateWindow, 40_000}[random.IntN(6)]; len(piece) < size; {
				piece = fmt.Appendf(piece, "<li>item %d</li>", random.IntN(500))
			}
			s := &streams[i]
			next, err := s.Next(&codec, piece, round == rounds-1)
			if err != nil || len(s.window) > deflateWindow {
				t.Fatalf("the window has %d bytes, and the error is %v", len(s.window), err)
			}
			s.plain, s.compressed = append(s.plain, piece...), append(s.compressed, next...)

			whole, _ := codec.Encode(Gzip, [][]byte{piece})
			wantContent(t, bytes.Join(new(Joiner).Whole(nil, Gzip, whole), nil), piece)
		}
	}
	for i := range streams {
		wantContent(t, streams[i].compressed, streams[i].plain)
	}
}

func wantContent(t *testing.T, compressed, want []byte) {
	t.Helper()
	r, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes decode to %d others: %v", len(want), len(got), err)
	}
}
