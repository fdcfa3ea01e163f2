package disk

import (
	"errors"
	"fmt"

	"github.com/esi-edge/edge/internal/cold"
)

// loan holds the store's lock, so that every use of it waits for the outcome.
type loan struct {
	*Store
	mark []byte
}

func (s records) Lend() (cold.Loan, error) {
	s.stopSupervising()
	s.mu.Lock()
	l := &loan{Store: s.Store}
	// The closed database stays in place meanwhile. Without one, a use would not wait, and do nothing.
	var err error
	if d := s.db.Load(); d != nil {
		l.mark, _ = d.get([]byte{markSpace}) // without one, a cluster has the cache flushed
		if d.failure() == nil {
			_ = d.flush() // its failure is the database's
		}
		d.close()
	}
	if s.working() == nil {
		err = s.folder.unseal()
	}
	if err := errors.Join(err, s.folder.release()); err != nil {
		l.Reclaim(true)
		return nil, fmt.Errorf("disk: the store cannot be handed over: %w", err)
	}
	return l, nil
}

func (l *loan) Forfeit() {
	defer l.mu.Unlock()
	l.db.Store(nil)
	l.closed, l.forfeited = true, true
}

func (l *loan) Reclaim(written bool) {
	defer l.mu.Unlock()
	d, err := l.reopen(written)
	if err != nil {
		l.report(err)
	}
	l.db.Store(d)
	l.startSupervising()
}

func (l *loan) reopen(written bool) (*database, error) {
	f := l.folder
	if err := f.files.do(f.claim); err != nil {
		return nil, err
	}
	// A store that had failed has missed invalidations since, whatever the borrower has sealed.
	if written || l.working() == nil {
		if err := f.empty(); err != nil {
			return nil, err
		}
	}
	d, err := openDatabase(f, &l.opts)
	if err != nil {
		return nil, err
	}
	// The borrower may have followed a cluster's log further than this process has. What it has
	// left pending is for this one to apply in its turn, and would take what is stored after that too.
	if err := errors.Join(d.setMark(l.mark), d.keepPending(0, firstSerial(l.run+1)), l.introduce(d)); err != nil {
		d.fail(err)
	}
	return d, nil
}
