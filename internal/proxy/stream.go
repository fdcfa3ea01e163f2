package proxy

import (
	"bufio"

	"github.com/esi-edge/edge/internal/engine"
)

// pageStream sends a page piece by piece. It begins only if the page has to wait.
type pageStream struct {
	assembly *assembly
	template engine.Answer
	body     *bufio.Writer // nil until the head has gone out
}

func (s *pageStream) flush() error { return s.send(false) }

func (s *pageStream) finish() error {
	if err := s.send(true); err != nil {
		return err
	}
	s.assembly.visit.reply.w.Finish()
	return nil
}

func (s *pageStream) send(last bool) (err error) {
	as, v, first := s.assembly, s.assembly.visit, s.body == nil
	re := &v.reply
	if first {
		as.beginReply(&s.template, as.page.BeginStream(v.request.Accept), "")
		s.body = bufio.NewWriterSize(re.stream(re.status, -1, nil), len(engine.CopyBuffer{}))
	}
	clear(re.body)
	if re.body, err = as.page.AppendStreamed(v.ctx, re.body[:0], re.coding, first, last, v.proxy.encodings, as.clock()); err != nil {
		return err
	}
	for _, piece := range re.body {
		_, _ = s.body.Write(piece) // an error stays until the flush
	}
	return s.body.Flush()
}
