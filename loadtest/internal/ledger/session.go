package ledger

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"time"
)

// ErrNoSession says that a session has ended, or never was.
const ErrNoSession = Refusal("Please log in.")

const errLogin = Refusal("The user name or the password is wrong.")

// SessionID names a session without granting it, so it may be stored and sent in purges.
type SessionID string

// SessionOf returns the ID of the session that a token grants.
func SessionOf(token string) SessionID {
	sum := sha256.Sum256([]byte(token))
	return SessionID(hex.EncodeToString(sum[:16]))
}

// LogIn starts a session, and returns its secret token.
func (l *Ledger) LogIn(ctx context.Context, user, password string) (string, error) {
	if !isText(user) {
		return "", errLogin
	}
	known, err := readOne(ctx, l, errLogin, (*secret).columns, `SELECT salt, hash, rounds FROM accounts WHERE "user" = $1`, user)
	if err != nil {
		return "", err
	}
	if !known.matches(password) {
		return "", errLogin
	}
	token := rand.Text()
	return token, l.execute(ctx, `INSERT INTO sessions (id, "user", started) VALUES ($1, $2, $3)`, SessionOf(token), user, l.now().Unix())
}

// SessionUser returns whose session it is, or [ErrNoSession].
func (l *Ledger) SessionUser(ctx context.Context, id SessionID) (string, error) {
	return readOne(ctx, l, ErrNoSession, oneColumn[string], `SELECT "user" FROM sessions WHERE id = $1`, id)
}

// LogOut ends a session, if it has not ended yet.
func (l *Ledger) LogOut(ctx context.Context, id SessionID) error {
	return l.execute(ctx, `DELETE FROM sessions WHERE id = $1`, id)
}

// SessionsOlderThan lists the sessions that started more than age ago.
func (l *Ledger) SessionsOlderThan(ctx context.Context, age time.Duration) ([]SessionID, error) {
	return readAll(ctx, l, oneColumn[SessionID], `SELECT id FROM sessions WHERE started < $1`, l.now().Add(-age).Unix())
}
