package piggyback

import "slices"

type queued struct {
	Candidate
	index int
}

// dueHeap is one destination's candidates, with the first that is due on top.
type dueHeap []*queued

func (l *dueHeap) Len() int           { return len(*l) }
func (l *dueHeap) Less(i, j int) bool { return (*l)[i].Due.Before((*l)[j].Due) }

func (l *dueHeap) Swap(i, j int) {
	all := *l
	all[i], all[j] = all[j], all[i]
	all[i].index, all[j].index = i, j
}

func (l *dueHeap) Push(x any) {
	w := x.(*queued)
	w.index, *l = len(*l), append(*l, w)
}

func (l *dueHeap) Pop() any {
	last := len(*l) - 1
	w := (*l)[last]
	(*l)[last] = nil
	*l = (*l)[:last]
	if last < cap(*l)/4 {
		*l = slices.Clone(*l) // a heap that was large once does not keep the memory
	}
	return w
}
