package peer

import (
	"encoding/binary"
	"io"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/wire"
)

// An answer is the start of the body of a 200 to a question. The response's own body follows it.
type answer struct {
	verdict verdict
	// at is how far the owner had applied the log before it looked anything up.
	at fleet.Position
	// status is the origin's, for unexpected.
	status int

	// The rest is for answered.
	*engine.Relayed
	// born is when the response had an age of zero, counted from the question's arrival. Only lengths of time
	// travel, so clocks need not agree.
	born time.Duration
	body bodyState
	// hasInlines is true of a template that the asker must store, to find the fragments that it defines.
	hasInlines bool
}

// verdict is what the owner has made of a question.
type verdict uint8

const (
	answered verdict = iota
	// declined sends the asker to the origin, and is nobody's fault.
	declined
	// These are failures of the origin that a second try would only add to.
	timedOut
	overloaded
	// unexpected is a status that must not replace a good copy.
	unexpected
	verdicts
)

// bodyState is how a response's body comes.
type bodyState uint8

const (
	streaming bodyState = iota // at the origin's pace
	whole                      // at once
	held                       // not at all, since the asker has it
	bodyStates
)

// maxAnswerBytes is far more than limits.response_head allows unless it is raised.
const maxAnswerBytes = 8 << 20

func (a *answer) encode() []byte {
	w := make(wire.Writer, 4, 1024)
	w.Uint(uint64(a.verdict))
	w = append(w, encodePosition(a.at)...)
	w.Uint(uint64(a.status))
	if a.verdict == answered {
		w.Flags(a.Terms != nil, a.Stale, a.Outcome.Hit, a.hasInlines)
		w.Uint(uint64(a.body))
		w.String(string(a.Cookies))
		writeHeader(&w, a.Header)
		w.Uint(uint64(len(a.IDs)))
		for _, id := range a.IDs {
			w.String(id)
		}
		if a.Terms != nil {
			w.Int(int64(a.born))
			a.Terms.Pack(&w)
		}
	}
	binary.BigEndian.PutUint32(w, uint32(len(w)-4))
	return w
}

// readAnswer also returns how many bytes it has read.
func readAnswer(body io.Reader) (_ *answer, length int64, _ error) {
	var prefix [4]byte
	if _, err := io.ReadFull(body, prefix[:]); err != nil {
		return nil, 0, err
	}
	size := binary.BigEndian.Uint32(prefix[:])
	if size > maxAnswerBytes {
		return nil, 0, errUnsound
	}
	message := make([]byte, size)
	if _, err := io.ReadFull(body, message); err != nil {
		return nil, 0, err
	}
	a, err := decodeAnswer(message)
	return a, int64(len(prefix) + len(message)), err
}

func decodeAnswer(message []byte) (*answer, error) {
	in := wire.NewReader(message)
	a := &answer{verdict: verdict(min(in.Uint(), uint64(verdicts))), at: readPosition(&in), status: int(in.Uint())}
	if a.verdict == answered {
		var hasTerms bool
		a.Relayed = &engine.Relayed{Response: &upstream.Response{Status: a.status}}
		in.Flags(&hasTerms, &a.Stale, &a.Outcome.Hit, &a.hasInlines)
		a.body, a.Cookies, a.Header = bodyState(min(in.Uint(), uint64(bodyStates))), route.CookieNote(in.Bytes()), readHeader(&in)
		for left := in.Uint(); left > 0 && in.Err() == nil; left-- {
			a.IDs = append(a.IDs, string(in.Bytes()))
		}
		if hasTerms {
			a.born, a.Terms = time.Duration(in.Int()), new(httpcache.Policy)
			a.Terms.Unpack(&in)
		}
	}
	if a.verdict == verdicts || a.body == bodyStates || a.verdict == answered && (a.status < 200 || a.status > 999) {
		return nil, errUnsound
	}
	return a, in.Err()
}
