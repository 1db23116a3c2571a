package keyvalue

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/runner/runner/internal/base/bug"
)

const (
	redisTimeout     = 2 * time.Second
	redisConnections = 64
)

// Scripts, because Redis has no other way to compare and set in one step, or to bound an answer.
const (
	swapScript = `local now = redis.call('GET', KEYS[1])
if now ~= (ARGV[1] == '1' and ARGV[2]) then return 0 end
redis.call('SET', KEYS[1], ARGV[3])
return 1`
	setAndDeleteScript = `redis.call('MSET', unpack(ARGV))
return redis.call('DEL', unpack(KEYS))`
	getScript = `local total = 0
for _, key in ipairs(KEYS) do total = total + redis.call('STRLEN', key) end
if total > tonumber(ARGV[1]) then return false end
return redis.call('MGET', unpack(KEYS))`
)

// quietRedis stops the client's own log, which has a line for each failed dial.
var quietRedis = sync.OnceFunc(logging.Disable)

type redisStore struct {
	client *redis.Client
	prefix string
}

func openRedis(url, password, name string) redisStore {
	quietRedis()
	options, _ := redis.ParseURL(url) // The grant has been checked.
	options.Password = cmp.Or(options.Password, password)
	options.PoolSize = cmp.Or(options.PoolSize, redisConnections)
	for _, timeout := range []*time.Duration{&options.DialTimeout, &options.ReadTimeout, &options.WriteTimeout, &options.PoolTimeout} {
		*timeout = cmp.Or(*timeout, redisTimeout)
	}
	// An increment that got no answer may have been made, so nothing is sent twice.
	options.MaxRetries, options.DialerRetries = -1, 1
	options.Protocol, options.DisableIdentity = 2, true
	return redisStore{redis.NewClient(options), "runner:" + name + ":"}
}

// await returns when ctx ends. The client looks at a context only before it sends.
func await[T any](ctx context.Context, ask func() (T, error)) (none T, _ error) {
	var value T
	done := make(chan error, 1)
	bug.Go(func() {
		var err error
		value, err = ask()
		done <- err
	}, func(cause error) { done <- cause })
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}

func (r redisStore) Get(ctx context.Context, keys ...string) ([]Entry, error) {
	entries, names := make([]Entry, len(keys)), make([]string, len(keys))
	for i, key := range keys {
		entries[i].Key, names[i] = key, r.prefix+key
	}
	values, err := await(ctx, func() ([]any, error) {
		switch len(keys) {
		case 0:
			return nil, nil
		case 1:
			return r.client.MGet(ctx, names...).Result()
		}
		return r.client.Eval(ctx, getScript, names, MaxBatchBytes).Slice()
	})
	if errors.Is(err, redis.Nil) {
		return nil, errLargeResult
	}
	for i, value := range values[:min(len(values), len(keys))] {
		if text, exists := value.(string); exists {
			entries[i].Value, entries[i].Exists = []byte(text), true
		}
	}
	return entries, err
}

func (r redisStore) probe(ctx context.Context) error {
	_, err := r.Get(ctx, "")
	return err
}

// Write sends one command, and never MULTI. That would hide the cause of a failure behind EXECABORT, so that the client
// kept a connection to what has become a replica. It would also be refused at maxmemory, where DEL is not.
func (r redisStore) Write(ctx context.Context, entries ...Entry) error {
	last := map[string]Entry{}
	for _, entry := range entries {
		last[r.prefix+entry.Key] = entry
	}
	var pairs []any
	var deleted []string
	for name, entry := range last {
		if entry.Exists {
			pairs = append(pairs, name, entry.Value)
		} else {
			deleted = append(deleted, name)
		}
	}
	_, err := await(ctx, func() (any, error) {
		switch {
		case pairs == nil:
			return r.client.Del(ctx, deleted...).Result()
		case deleted == nil:
			return r.client.MSet(ctx, pairs...).Result()
		}
		return r.client.Eval(ctx, setAndDeleteScript, deleted, pairs...).Result()
	})
	return err
}

func (r redisStore) Increment(ctx context.Context, key string, delta int64) (int64, error) {
	sum, err := await(ctx, func() (int64, error) { return r.client.IncrBy(ctx, r.prefix+key, delta).Result() })
	switch {
	case redis.HasErrorPrefix(err, "value is not an integer"):
		return 0, errNotANumber
	case redis.HasErrorPrefix(err, "increment or decrement would overflow"):
		return 0, errOverflow
	}
	return sum, err
}

func (r redisStore) Swap(ctx context.Context, old Entry, value []byte) (bool, error) {
	return await(ctx, func() (bool, error) {
		return r.client.Eval(ctx, swapScript, []string{r.prefix + old.Key}, old.Exists, old.Value, value).Bool()
	})
}

func (r redisStore) List(ctx context.Context, cursor string) (keys []string, next string, err error) {
	at, err := strconv.ParseUint(cmp.Or(cursor, "0"), 10, 64)
	if err != nil {
		return nil, "", errBadCursor
	}
	for { // A scan may go through many keys of others' before it finds one of ours.
		scan, err := await(ctx, func() (*redis.ScanCmd, error) {
			scan := r.client.Scan(ctx, at, r.prefix+"*", PageSize)
			return scan, scan.Err()
		})
		if err != nil {
			return nil, "", err
		}
		var names []string
		names, at = scan.Val()
		for _, name := range names {
			if utf8.ValidString(name) {
				keys = append(keys, strings.TrimPrefix(name, r.prefix))
			}
		}
		if at == 0 {
			return keys, "", nil
		}
		if keys != nil {
			return keys, strconv.FormatUint(at, 10), nil
		}
	}
}

func (r redisStore) Close() error { return r.client.Close() }
