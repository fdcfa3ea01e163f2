package peer

import (
	"cmp"
	"encoding/binary"
	"io"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/surrogate"
)

// An answer is the start of the body of a 200 to a question. The response's own body follows it.
type answer struct {
	verdict verdict
	// at is how far the owner had applied the log before it looked anything up.
	at fleet.Position
	// failure says what has happened, for the verdicts from unreached on. status is the origin's, for unexpected.
	failure string
	status  int

	// The rest is for answered.
	*engine.Relayed
	// born is when a stored response had an age of zero, counted from the question's arrival. Only lengths of
	// time travel, so clocks need not agree.
	born time.Duration
	body bodyState
	// hasInlines is true of a template that the asker must store, to find the fragments that it defines.
	hasInlines bool
}

// verdict is what the owner has made of a question.
type verdict uint8

const (
	answered verdict = iota
	// These send the asker to the origin.
	declined  // for a reason that says nothing of the URL
	unusable  // since the owner could make nothing of the response
	unreached // since the owner could not send the request, which may be its own trouble
	// These are failures of the origin, which a second try would only add to.
	timedOut
	failed
	unexpected // a status that must not replace a good copy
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
	writePosition(&w, a.at)
	if a.verdict == answered {
		a.writeResponse(&w)
	} else {
		w.String(a.failure)
		w.Uint(uint64(a.status))
	}
	binary.BigEndian.PutUint32(w, uint32(len(w)-4))
	return w
}

func (a *answer) writeResponse(w *wire.Writer) {
	s := a.Stored
	w.Uint(uint64(a.body))
	w.Bool(s != nil)
	if s == nil {
		w.Flags(a.Bodiless, a.FramingInDoubt)
		w.Uint(uint64(a.Status))
		writeHeader(w, a.Header)
		return
	}
	var cacheID string
	if s.Rules != nil {
		cacheID = s.Rules.ID.String()
	}
	w.Flags(a.Stale, a.Excused, a.Outcome.Hit, a.Outcome.Rescued, a.hasInlines, s.Body != nil)
	if s.Body != nil {
		w.Int(s.Body.ContentLength)
		w.Bytes(s.Body.Digest[:])
	}
	w.Int(int64(a.born))
	w.String(s.Key)
	w.String(cacheID)
	w.Bytes(s.OwnLines)
	w.Strings(s.Vary)
	w.Strings(s.IDs)
	s.Head.PackForPeer(w)
}

// readAnswer also returns how many bytes it has read.
func readAnswer(body io.Reader) (_ *answer, length int64, err error) {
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
	in := wire.NewReader(message)
	a := &answer{verdict: verdict(min(in.Uint(), uint64(verdicts))), at: readPosition(&in)}
	switch a.verdict {
	case answered:
		err = a.readResponse(&in)
	case verdicts:
		err = errUnsound
	default:
		a.failure, a.status = string(in.Bytes()), int(in.Uint())
	}
	return a, int64(len(prefix) + len(message)), cmp.Or(in.Err(), err)
}

func (a *answer) readResponse(in *wire.Reader) (err error) {
	a.Relayed, a.body = &engine.Relayed{Response: &upstream.Response{}}, bodyState(min(in.Uint(), uint64(bodyStates)))
	isStored := in.Bool()
	if a.body == bodyStates {
		return errUnsound
	}
	if !isStored {
		in.Flags(&a.Bodiless, &a.FramingInDoubt)
		a.Status, a.Header = int(in.Uint()), readHeader(in)
		if a.Status < 200 || a.Status > 999 {
			return errUnsound
		}
		return nil
	}
	s, isComplete := new(engine.Stored), false
	in.Flags(&a.Stale, &a.Excused, &a.Outcome.Hit, &a.Outcome.Rescued, &a.hasInlines, &isComplete)
	if isComplete {
		s.Body = &store.Body{ContentLength: in.Int()}
		copy(s.Body.Digest[:], in.Bytes())
	}
	a.Stored, a.born, s.Key = s, time.Duration(in.Int()), string(in.Bytes())
	if text := string(in.Bytes()); text != "" {
		id, err := surrogate.ParseCacheID(text)
		if err != nil {
			return err
		}
		s.Rules, _ = store.NewRules(id)
	}
	s.OwnLines, s.Vary, s.IDs = in.Bytes(), in.Strings(), in.Strings()
	s.Head, err = store.UnpackFromPeer(in.Rest())
	return err
}
