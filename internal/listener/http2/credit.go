package http2

import "time"

// credit is how much more a client may make the connection do for nothing: pings, settings,
// priorities, empty and unknown frames, tiny window updates, and streams that end in a reset.
// Responses and time earn it back, so a client that does real work never runs out.
type credit int

const (
	maxCredit = 5000
	frameCost = 1
	// A stream that is reset may have started a fetch, which goes on.
	resetCost = 10
	// A frame of a response may be answered by two window updates and a ping.
	creditPerFrame  = 4
	creditPerSecond = 500
	// usefulUpdate is the smallest window update that is free. That holds for a closed stream too: a
	// client may have buffered many responses, and send updates as it hands them on.
	usefulUpdate = 1 << 10
)

func (c *credit) spend(cost int) { *c -= credit(cost) }

func (c *credit) earn(amount int) { *c = min(*c+credit(amount), maxCredit) }

func (c *credit) earnOver(elapsed time.Duration) {
	c.earn(int(elapsed * creditPerSecond / time.Second))
}
