package http2

import (
	"slices"

	"golang.org/x/net/http2"
)

// handle acts on a frame. It returns a stream if the frame has completed a request for the reader to answer.
func (c *conn) handle(frame http2.Frame) (s *stream, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.awaitRoom()
	if !c.greeted && frame.Header().Type != http2.FrameSettings {
		return nil, violation{http2.ErrCodeProtocol, "the first frame is not SETTINGS"}
	}
	if c.credit < 0 {
		return nil, violation{http2.ErrCodeEnhanceYourCalm, "too many frames that bring no request and no data"}
	}
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		c.beginHead(f)
		return c.continueHead(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		return c.continueHead(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		return nil, c.onData(f)
	case *http2.WindowUpdateFrame:
		return nil, c.onWindowUpdate(f)
	case *http2.RSTStreamFrame:
		return nil, c.onReset(f)
	case *http2.SettingsFrame:
		return nil, c.onSettings(f)
	case *http2.PingFrame:
		c.onPing(f)
	case *http2.PushPromiseFrame:
		return nil, violation{http2.ErrCodeProtocol, "a client cannot push"}
	case *http2.PriorityFrame:
		if f.StreamDep == f.StreamID {
			return nil, violation{http2.ErrCodeProtocol, "a stream depends on itself"}
		}
		c.credit.spend(frameCost)
	default: // after a GOAWAY too, it is for the client to close the connection
		c.credit.spend(frameCost)
	}
	return nil, nil
}

var errIdleStream = violation{http2.ErrCodeProtocol, "a frame is for a stream that has not been opened"}

func (c *conn) isIdle(id uint32) bool { return id > c.lastSeen || id%2 == 0 }

func (c *conn) onSettings(f *http2.SettingsFrame) error {
	c.greeted = true
	c.credit.spend(frameCost * (1 + f.NumSettings()))
	if f.IsAck() {
		return nil
	}
	for i := range f.NumSettings() {
		setting := f.Setting(i)
		if err := setting.Valid(); err != nil {
			code, _ := err.(http2.ConnectionError) //nolint:errorlint // it is never wrapped
			return violation{http2.ErrCode(code), "a setting is out of range: " + setting.String()}
		}
		if setting.ID == http2.SettingHeaderTableSize {
			c.encoder.SetMaxDynamicTableSize(setting.Val)
		}
		if setting.ID == http2.SettingInitialWindowSize {
			if err := c.setInitialWindow(int(setting.Val)); err != nil {
				return err
			}
		}
	}
	_ = c.framer.WriteSettingsAck()
	c.fill()
	return nil
}

var errWindowTooLarge = violation{http2.ErrCodeFlowControl, "a window is larger than 2 GiB"}

func (c *conn) setInitialWindow(size int) error {
	growth := size - c.initialWindow
	c.initialWindow = size
	for _, s := range c.streams {
		if overflows(s.window, growth) {
			return errWindowTooLarge
		}
		s.window += growth
		c.enqueue(s)
	}
	return nil
}

func overflows(window, growth int) bool { return int64(window)+int64(growth) > maxWindow }

func (c *conn) onWindowUpdate(f *http2.WindowUpdateFrame) error {
	growth, s := int(f.Increment), c.streams[f.StreamID]
	if growth < usefulUpdate {
		c.credit.spend(frameCost)
	}
	switch {
	case f.StreamID == 0 && overflows(c.window, growth):
		return errWindowTooLarge
	case f.StreamID == 0:
		c.window += growth
	case c.isIdle(f.StreamID):
		return errIdleStream
	case s == nil:
	case overflows(s.window, growth):
		c.refuse(s.id, http2.ErrCodeFlowControl)
	default:
		s.window += growth
		c.enqueue(s)
	}
	c.fill()
	return nil
}

func (c *conn) onReset(f *http2.RSTStreamFrame) error {
	switch s := c.streams[f.StreamID]; {
	case c.isIdle(f.StreamID):
		return errIdleStream
	case s == nil:
		c.credit.spend(frameCost)
	default:
		c.credit.spend(resetCost)
		s.abort()
	}
	return nil
}

func (c *conn) onPing(f *http2.PingFrame) {
	c.credit.spend(frameCost)
	if !f.IsAck() {
		_ = c.framer.WritePing(true, f.Data)
	} else if c.state == warned {
		c.stopAccepting()
	}
}

// refuse resets a stream through the client's fault. That costs as much as a reset of its own would.
func (c *conn) refuse(id uint32, code http2.ErrCode) {
	c.credit.spend(resetCost)
	c.sendReset(id, code)
	if s := c.streams[id]; s != nil {
		s.abort()
	}
}

// sendReset remembers the stream, since frames for it may be on their way and are no error.
func (c *conn) sendReset(id uint32, code http2.ErrCode) {
	_ = c.framer.WriteRSTStream(id, code)
	if len(c.reset) == 2*maxHandlers {
		c.reset = slices.Delete(c.reset, 0, maxHandlers)
	}
	c.reset = append(c.reset, id)
}
