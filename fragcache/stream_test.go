package fragcache

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

var errBroken = errors.New("broken")

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
}

func open(t *testing.T, s *Stream) io.ReadCloser {
	t.Helper()
	r, err := s.NewReader(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close() })
	return r
}

func write(t *testing.T, s *Stream, p []byte) {
	t.Helper()
	if n, err := s.Write(p); n != len(p) || err != nil {
		t.Errorf("Write of %d bytes = %d, %v", len(p), n, err)
	}
}

func expect(t *testing.T, r io.Reader, want []byte, wantErr error) {
	t.Helper()
	if got, err := io.ReadAll(r); !bytes.Equal(got, want) || !errors.Is(err, wantErr) {
		t.Errorf("read %d bytes and %v, want the %d written and %v", len(got), err, len(want), wantErr)
	}
}

func TestStreamWithinItsLimit(t *testing.T) {
	for _, tt := range []struct {
		name                  string
		size                  int
		known, noTemp, onDisk bool
	}{
		{name: "empty"},
		{name: "empty, known", known: true},
		{name: "small", size: 50_000},
		{name: "small, known", size: 50_000, known: true},
		{name: "all that memory holds", size: ringMemory},
		{name: "spooled", size: ringMemory + 50_000, onDisk: true},
		{name: "no temporary folder", size: ringMemory + 50_000, noTemp: true},
	} {
		t.Run(tt.name, func(t *testing.T) {
			temp := t.TempDir()
			if t.Setenv("TMPDIR", temp); tt.noTemp {
				t.Setenv("TMPDIR", filepath.Join(temp, "missing"))
			}
			body, length := noise(tt.size), int64(-1)
			if tt.known {
				length = int64(tt.size)
			}
			s := NewStream(int64(tt.size), length)
			slow := open(t, s) // reads nothing until the end, and must not hold the writer up
			var readers sync.WaitGroup
			for chunk := range slices.Chunk(body, tt.size/5+1) {
				r := open(t, s)
				readers.Go(func() { expect(t, r, body, nil) })
				write(t, s, chunk)
			}
			if left, _ := os.ReadDir(temp); (s.ring.file != nil) != tt.onDisk || len(left) > 0 {
				t.Errorf("on disk: %v, with the files %v", s.ring.file != nil, left)
			}
			if all, err := s.Bytes(); !bytes.Equal(all, body) || cap(all) != len(body) || err != nil {
				t.Errorf("Bytes gave %d bytes in %d, and %v", len(all), cap(all), err)
			}
			s.Close(nil)
			readers.Wait()
			expect(t, slow, body, nil)
			expect(t, open(t, s), body, nil)
			if tt.onDisk && s.ring.memory != nil {
				t.Error("slow readers keep the body in memory")
			}
		})
	}
}

func TestStreamOutlivesAFullDisk(t *testing.T) {
	t.Parallel()
	const limit, filed = 3 * ringMemory, 2*ringMemory - 7
	body, s := noise(2*limit), NewStream(limit, -1)
	r := open(t, s)
	write(t, s, body[:filed])

	// A file that is open only for reading refuses to grow, as one on a full disk does.
	name := filepath.Join(t.TempDir(), "spool")
	reopen := func(mode int) {
		file, err := os.OpenFile(name, mode, 0)
		if err != nil {
			t.Fatal(err)
		}
		s.ring.closeFile()
		s.ring.file = file
	}
	if err := os.WriteFile(name, body[:filed], 0o600); err != nil {
		t.Fatal(err)
	}
	reopen(os.O_RDONLY)
	write(t, s, body[filed:limit])
	if all, err := s.Bytes(); !bytes.Equal(all, body[:limit]) || err != nil || s.SpoolError() == nil {
		t.Errorf("Bytes gave %d bytes and %v, with the fault %v", len(all), err, s.SpoolError())
	}

	// Past its limit the stream overwrites both parts, which needs no more of the disk.
	reopen(os.O_RDWR)
	var reader sync.WaitGroup
	reader.Go(func() { expect(t, r, body, nil) })
	write(t, s, body[limit:])
	s.Close(nil)
	reader.Wait()
}

func TestStreamPastItsLimit(t *testing.T) {
	for _, limit := range []int{1, 37, 4096, ringMemory + 1} {
		body := noise(2*limit + 11)
		s := NewStream(int64(limit), int64(len(body)))
		fast, slow := open(t, s), open(t, s)
		go func() { write(t, s, body); s.Close(nil) }()
		expect(t, fast, body, nil)
		expect(t, slow, nil, ErrOverflow)
		_, lateErr := s.NewReader(t.Context())
		if _, err := s.Bytes(); !errors.Is(err, ErrOverflow) || !errors.Is(lateErr, ErrOverflow) {
			t.Errorf("limit %d: Bytes gave %v and NewReader %v", limit, err, lateErr)
		}
	}
}

func TestWaitingWriterIsReleased(t *testing.T) {
	for name, tt := range map[string]struct {
		act  func(s *Stream, fast, slow io.Closer)
		want error
	}{
		"all readers leave":            {func(_ *Stream, fast, slow io.Closer) { slow.Close(); fast.Close() }, ErrAbandoned},
		"only a reader too far behind": {func(_ *Stream, fast, _ io.Closer) { fast.Close() }, ErrAbandoned},
		"the stream is closed":         {func(s *Stream, _, _ io.Closer) { s.Close(errBroken) }, io.ErrClosedPipe},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := NewStream(64, -1)
			fast, slow := open(t, s), open(t, s)
			result := make(chan error, 1)
			go func() { _, err := s.Write(noise(1000)); result <- err }()
			_, err := io.CopyN(io.Discard, fast, 200)
			if synctest.Wait(); err != nil || len(result) > 0 {
				t.Fatalf("%s: the writer did not wait for its reader (%v)", name, err)
			}
			tt.act(s, fast, slow)
			if err := <-result; !errors.Is(err, tt.want) {
				t.Errorf("%s: Write = %v, want %v", name, err, tt.want)
			}
		})
	}
}

func TestLastByteWaitsForClose(t *testing.T) {
	for outcome, want := range map[error]string{nil: "whole", errBroken: "whol"} {
		synctest.Test(t, func(t *testing.T) {
			s := NewStream(100, 5)
			go expect(t, open(t, s), []byte(want), outcome)
			write(t, s, []byte("whole"))
			synctest.Wait()
			s.Close(outcome)
			synctest.Wait()
		})
	}
}

func TestStreamHoldsTheWriterToItsLength(t *testing.T) {
	s := NewStream(100, 5)
	r := open(t, s)
	write(t, s, []byte("who"))
	if _, err := s.Write([]byte("lly")); !errors.Is(err, errTooLong) {
		t.Errorf("a write past the length gave %v", err)
	}
	if _, err := s.Bytes(); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("Bytes of a short body gave %v", err)
	}
	s.Close(nil)
	expect(t, r, nil, io.ErrUnexpectedEOF)
}

func TestFailedStreamStaysFailed(t *testing.T) {
	s := NewStream(100, -1)
	write(t, s, []byte("part"))
	s.Close(errBroken)
	s.Close(nil)
	expect(t, open(t, s), nil, errBroken)
	if _, err := s.Bytes(); !errors.Is(err, errBroken) {
		t.Errorf("Bytes gave %v", err)
	}
}

func TestSpoolGoesWithTheLastReader(t *testing.T) {
	body := noise(ringMemory + 1)
	s := NewStream(2*ringMemory, -1)
	r := open(t, s)
	write(t, s, body)
	s.Close(nil)
	expect(t, r, body, nil)
	r.Close()
	if _, err := s.ring.file.Stat(); !errors.Is(err, os.ErrClosed) {
		t.Errorf("the file is still open: %v", err)
	}
	if _, err := s.NewReader(t.Context()); !errors.Is(err, ErrOverflow) {
		t.Errorf("a late reader got %v", err)
	}
}

func TestReadEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewStream(100, -1)
		ctx, cancel := context.WithCancelCause(t.Context())
		r, _ := s.NewReader(ctx)
		go expect(t, r, nil, errBroken)
		synctest.Wait()
		wasIdle := s.Idle()
		cancel(errBroken)
		if synctest.Wait(); wasIdle || !s.Idle() {
			t.Errorf("idle is %v with the reader and %v without", wasIdle, s.Idle())
		}
	})
}

func TestShrunkStreamGoesOnInTheRoomThatItHas(t *testing.T) {
	for _, before := range []int{10, ringMemory + 10} {
		body := noise(4 * ringMemory)
		s, releases := NewStream(int64(len(body)), -1), 0
		s.OnRelease(func() { releases++ })
		r := open(t, s)
		write(t, s, body[:before])
		s.Shrink()
		go func() { write(t, s, body[before:]); s.Close(nil) }()
		expect(t, r, body, nil)
		held := int64(len(s.ring.memory))
		if s.ring.file != nil {
			info, _ := s.ring.file.Stat()
			held = info.Size()
		}
		early := releases
		if r.Close(); held > ringMemory+10 || early != 0 || releases != 1 {
			t.Errorf("it held %d bytes, and was released %d times, %d of them early", held, releases, early)
		}
	}
}
