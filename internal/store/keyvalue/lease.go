package keyvalue

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/runner/runner/internal/base/bug"
	"github.com/runner/runner/internal/base/setting"
)

const (
	// leaseTime is how long a replica that has died keeps others from running its job.
	leaseTime = 15 * time.Second
	// tickMemory is how long Redis remembers that a tick has been taken. Replicas' clocks must agree much better than that.
	tickMemory = 15 * time.Minute
	// leaseStoreName is the name in the variable that may have the store's password.
	leaseStoreName = "schedule"
)

// The keys are the job's lease and the tick's record. The arguments are the holder's token, and the milliseconds for which each
// key lasts. A token makes it safe to send a claim again whose answer was lost.
const (
	claimScript = `local taker = redis.call('GET', KEYS[2])
if taker and taker ~= ARGV[1] then return 'taken' end
redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[3])
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 'running' end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 'claimed'`
	releaseScript = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
return 'released'`
)

// These say why a tick is not the caller's to run.
var (
	ErrTickTaken    = errors.New("another replica has taken this tick")
	ErrStillRunning = errors.New("an earlier run has not ended")
)

// A LeaseLocation is the Redis through which replicas agree. The zero value stands for none.
type LeaseLocation struct{ location location }

// ParseLeaseLocation reads a Redis URL. Its error quotes nothing that could be a password.
func ParseLeaseLocation(text string) (LeaseLocation, error) {
	if text == "" {
		return LeaseLocation{}, nil
	}
	grant, err := ParseGrant(leaseStoreName + "=" + text)
	if err != nil || grant.IsEmbedded() || grant.IsVolatile() {
		return LeaseLocation{}, errors.New("this is not a URL such as redis://HOST:PORT/DB or rediss://HOST; a password in it must be percent-encoded")
	}
	return LeaseLocation{grant.location}, nil
}

// Leases lets replicas agree on who runs each tick of a scheduled job. Its keys are apart from those of every guest's store.
// A nil one grants every claim.
type Leases struct{ store redisStore }

// Open returns nil for the zero location. It connects at the first claim.
func (l LeaseLocation) Open(env setting.Environment) *Leases {
	if l == (LeaseLocation{}) {
		return nil
	}
	return &Leases{openRedis(l.location.kind, l.location.password(env), leaseStoreName)}
}

// Close closes the connections.
func (l *Leases) Close() {
	if l != nil {
		_ = l.store.Close()
	}
}

// A Lease is one replica's bid for one tick of a job.
type Lease struct {
	leases *Leases
	keys   []string
	token  string
}

// For returns a bid that has yet to be claimed.
func (l *Leases) For(job string, tick time.Time) Lease {
	prefix := "runner-schedule:{" + job + "}:"
	return Lease{l, []string{prefix + "running", fmt.Sprint(prefix, tick.UnixNano())}, rand.Text()}
}

func (l Lease) ask(ctx context.Context, script string) (string, error) {
	return await(ctx, func() (string, error) {
		return l.leases.store.client.Eval(ctx, script, l.keys, l.token, leaseTime.Milliseconds(), tickMemory.Milliseconds()).Text()
	})
}

// Claim takes the tick, and keeps other runs of the job from starting until release is called. After an error that is neither
// [ErrTickTaken] nor [ErrStillRunning] it may be called again.
func (l Lease) Claim(ctx context.Context) (release func(), _ error) {
	if l.leases == nil {
		return func() {}, nil
	}
	switch answer, err := l.ask(ctx, claimScript); {
	case err != nil:
		return nil, err
	case answer == "taken":
		return nil, ErrTickTaken
	case answer == "running":
		return nil, ErrStillRunning
	}
	ended, released := make(chan struct{}), make(chan struct{})
	bug.Go(func() {
		defer close(released)
		l.holdUntil(ended)
	}, nil)
	return sync.OnceFunc(func() {
		close(ended)
		<-released
	}), nil
}

// holdUntil claims again and again, which also puts back the keys of a Redis that has restarted without them. It ignores
// failures: the run goes on either way, and a lease that cannot be released runs out.
func (l Lease) holdUntil(ended <-chan struct{}) {
	renewals := time.NewTicker(leaseTime / 5)
	defer renewals.Stop()
	for {
		select {
		case <-renewals.C:
			_, _ = l.ask(context.Background(), claimScript)
		case <-ended:
			_, _ = l.ask(context.Background(), releaseScript)
			return
		}
	}
}
