package certificates

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/caddyserver/certmagic"
)

const (
	// storageInterval is how often storage is read for what another process has obtained, and
	// eagerInterval how often while this one's orders fail.
	storageInterval = time.Minute
	eagerInterval   = 5 * time.Second
	// orderTimeout bounds how long the other processes wait behind one order.
	orderTimeout = 10 * time.Minute
)

// obtained is the certificate of one name, which it orders and renews.
type obtained struct {
	name      string
	authority *authority
	logger    *slog.Logger
	loaded    atomic.Pointer[tls.Certificate]
	problem   atomic.Pointer[string] // why the last order failed, if it did
	retries   chan struct{}
	cancel    context.CancelFunc // under the manager's lock; nil until keep runs

	// The rest belongs to keep, once that runs.
	schedule schedule
	stored   []byte // the file as it was last read
	unsaved  []byte // what should be in it, and could not be written
}

func newObtained(name string, a *authority, logger *slog.Logger) *obtained {
	return &obtained{name: name, authority: a, logger: logger.With("name", name), retries: make(chan struct{}, 1)}
}

// get returns nil for a nil receiver, and until the first certificate has come.
func (o *obtained) get() *tls.Certificate {
	if o == nil {
		return nil
	}
	return o.loaded.Load()
}

// retry cuts short the wait after a failed order: an operator who reloads may have mended its cause.
func (o *obtained) retry() {
	select {
	case o.retries <- struct{}{}:
	default:
	}
}

func (o *obtained) keep(ctx context.Context) {
	for ctx.Err() == nil {
		o.save(ctx)
		_ = o.readStorage() // an order reads it again, and reports the error
		if !time.Now().Before(o.schedule.nextOrder()) {
			o.order(ctx)
			continue
		}
		if o.schedule.wantsAdvice(time.Now()) {
			o.askWhenToRenew(ctx)
			continue
		}
		interval := storageInterval
		if o.schedule.failures > 0 {
			interval = eagerInterval
		}
		select {
		case <-ctx.Done():
		case <-o.retries:
			o.schedule.forgetFailures()
		case <-time.After(min(interval, time.Until(o.schedule.nextOrder()))):
		}
	}
}

// readStorage takes the stored certificate, unless it is older than the one in use.
func (o *obtained) readStorage() error {
	key := o.authority.storageKey(o.name)
	text, err := o.authority.files.Load(context.Background(), key)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("acme.storage: %w: give the whole folder to the user that edge runs as", err)
	case bytes.Equal(text, o.stored):
		return nil
	}
	o.stored = text
	c, err := o.parse(text)
	if err != nil {
		o.logger.Warn("a stored certificate is damaged, and the next order replaces it", "file", o.authority.files.Filename(key), "error", err)
		return nil
	}
	if old := o.get(); old == nil || !c.Leaf.NotBefore.Before(old.Leaf.NotBefore) {
		o.unsaved = nil
		o.use(c)
		if old != nil { // another process has just ordered it
			o.schedule.ordered(time.Now())
		}
		o.logger.Info("certificate read from storage", "expires", c.Leaf.NotAfter)
	}
	return nil
}

func (o *obtained) parse(text []byte) (*tls.Certificate, error) {
	c, err := tls.X509KeyPair(text, text)
	if err != nil {
		return nil, err
	}
	return &c, c.Leaf.VerifyHostname(o.name)
}

func (o *obtained) use(c *tls.Certificate) {
	o.schedule = schedule{leaf: c.Leaf}
	o.problem.Store(nil)
	o.loaded.Store(c)
}

func (o *obtained) order(ctx context.Context) {
	err := o.orderUnderLock(ctx)
	if err == nil || ctx.Err() != nil {
		return
	}
	wait := o.schedule.failed(time.Now(), isRefusal(err))
	problem := explain(err, o.name, o.authority.acmeSettings)
	o.problem.Store(&problem)
	if old := o.get(); old != nil {
		o.logger.Warn("cannot renew a certificate, so the old one stays", "error", problem, "expires", old.Leaf.NotAfter, "retry_in", wait.String())
	} else {
		o.logger.Error("cannot obtain a certificate", "error", problem, "retry_in", wait.String())
	}
}

// orderUnderLock orders nothing if the process that had the lock before has done so.
func (o *obtained) orderUnderLock(ctx context.Context) error {
	files, lock := o.authority.files, "order_"+o.name
	if err := files.Lock(ctx, lock); err != nil {
		return fmt.Errorf("acme.storage: %w", err)
	}
	defer func() { _ = files.Unlock(ctx, lock) }() // one that is left behind goes stale
	if err := o.readStorage(); err != nil || time.Now().Before(o.schedule.nextOrder()) {
		return err
	}
	if o.schedule.failures == 0 {
		o.logger.Info("ordering a certificate", "directory", o.authority.directory)
	}
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	text, err := o.authority.order(ctx, o.name)
	if err != nil {
		return err
	}
	c, err := o.parse(text)
	if err != nil {
		return fmt.Errorf("%w: %w", errUnusable, err)
	}
	o.unsaved = text
	o.save(ctx)
	o.use(c)
	o.schedule.ordered(time.Now())
	o.logger.Info("certificate obtained", "expires", c.Leaf.NotAfter, "file", files.Filename(o.authority.storageKey(o.name)))
	return nil
}

// save fails no order: the certificate serves from memory, and another would fare no better.
func (o *obtained) save(ctx context.Context) {
	if o.unsaved == nil {
		return
	}
	if err := o.authority.files.Store(ctx, o.authority.storageKey(o.name), o.unsaved); err != nil {
		o.logger.Error("cannot store a certificate, so a restart would order it again (acme.storage)", "error", err)
		return
	}
	o.stored, o.unsaved = o.unsaved, nil
}

// askWhenToRenew is how edge learns that the authority is about to revoke a certificate (RFC 9773).
func (o *obtained) askWhenToRenew(ctx context.Context) {
	ctx, cancel := context.WithDeadline(ctx, o.schedule.nextOrder())
	defer cancel()
	advice, err := o.authority.issuer.GetRenewalInfo(ctx, certmagic.Certificate{Certificate: *o.get()})
	if err != nil {
		o.logger.Debug("the authority does not say when to renew", "error", err)
	}
	o.schedule.advised(time.Now(), advice)
}
