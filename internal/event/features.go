package event

import (
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

// Purged is an invalidation that someone has asked for, once this node has applied it. Those
// that HTTP itself calls for, such as after a POST, are left out.
type Purged struct {
	Entry   *fleet.Entry
	Matched int
}

// PurgeAnswered is the answer to a request to purge, on either listener.
type PurgeAnswered struct {
	Dialect string
	Status  int
}

// Preloaded is a fetch that the edge has made before any visitor asked for it.
type Preloaded struct {
	Cause  PreloadCause
	Result PreloadResult
}

// PreloadCause is why a response was preloaded.
type PreloadCause string

// The causes. The first two are keep_fresh's.
const (
	AfterPurge     PreloadCause = "purge"
	BeforeExpiry   PreloadCause = "expiry"
	BesideTemplate PreloadCause = "prefetch"
)

// PreloadResult is what has come of a preload.
type PreloadResult string

// The results.
const (
	NothingFetched   PreloadResult = ""
	PreloadStored    PreloadResult = "stored"
	PreloadNotStored PreloadResult = "not_stored"
	PreloadFailed    PreloadResult = "failed"
)

// LifetimeLearned is a response that an adaptive route has stored.
type LifetimeLearned struct {
	Lifetime time.Duration
	Change   Change
}

// Change is how a response compares with the last one for its key.
type Change string

// The findings.
const (
	FirstSeen Change = ""
	Changed   Change = "changed"
	Unchanged Change = "unchanged"
)

// PiggybackResult is what has come of asking about one stored response in another's request.
type PiggybackResult string

// The results. Overtaken means that a purge or a newer copy came before the answer.
const (
	TokenRenewed     PiggybackResult = "renewed"
	TokenChanged     PiggybackResult = "changed"
	TokenUncacheable PiggybackResult = "uncacheable"
	TokenUnanswered  PiggybackResult = "unanswered"
	TokenOvertaken   PiggybackResult = "overtaken"
)

// PeerResult is what has come of one node's asking another for a response.
type PeerResult string

// The results. After a miss the owner has asked the origin, and after the last two the asker does.
const (
	PeerHit      PeerResult = "hit"
	PeerMiss     PeerResult = "miss"
	PeerDeclined PeerResult = "declined"
	PeerFailed   PeerResult = "failed"
)
