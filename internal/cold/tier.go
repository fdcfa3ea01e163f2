package cold

// Tier is an opaque handle on a [Store]. Programs can give it to a cache, and can neither call nor
// implement it.
type Tier interface{ records() Store }

// Handle makes a [Tier] of whatever embeds it.
type Handle struct{ store Store }

// HandleOf returns the handle of a store.
func HandleOf(s Store) Handle { return Handle{s} }

func (h Handle) records() Store { return h.store }

// StoreOf returns what is behind a tier, or nil for nil.
func StoreOf(t Tier) Store {
	if t == nil {
		return nil
	}
	return t.records()
}
