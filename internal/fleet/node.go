package fleet

// Node is an opaque handle with which one member joins a cluster. Programs can give it to a cache, and
// can neither call nor implement it. *cluster.Node is one.
type Node interface {
	join(Tier, Member) (Log, error)
}

// JoinFunc is a [Node], and makes one of whatever embeds it.
type JoinFunc func(Tier, Member) (Log, error)

func (f JoinFunc) join(tier Tier, m Member) (Log, error) { return f(tier, m) }

// Join returns at once. The member gets its first call, and its lease, later.
func Join(n Node, tier Tier, m Member) (Log, error) { return n.join(tier, m) }
