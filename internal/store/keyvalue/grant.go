package keyvalue

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/store/sqlite"
)

// DefaultName is what the empty name means.
const DefaultName = "default"

const (
	inFile, inMemory = "embedded:", "memory:"
	passwordVariable = "RUNNER_REDIS_PASSWORD"
)

// A Grant gives a guest a store under a name.
type Grant struct {
	Name     string
	location location
}

// A location identifies a store. It may hold a password, and must not be printed.
type location struct {
	kind string // inFile, inMemory or a Redis URL
	name string
}

// ParseGrant reads NAME or NAME=LOCATION. Its errors quote nothing that could be a password.
func ParseGrant(text string) (Grant, error) {
	name, where, _ := strings.Cut(text, "=")
	name, where = cmp.Or(strings.TrimSpace(name), DefaultName), cmp.Or(strings.TrimSpace(where), inFile)
	if !sqlite.IsName(name) {
		return Grant{}, errors.New("a store is NAME or NAME=redis://HOST, and a name has up to 64 letters, digits, _, - and inner dots")
	}
	for _, kind := range []string{inFile, inMemory} {
		if other, ok := strings.CutPrefix(where, kind); ok && sqlite.IsName(cmp.Or(other, name)) {
			return Grant{name, location{kind, cmp.Or(other, name)}}, nil
		}
	}
	if _, err := redis.ParseURL(where); err != nil || !strings.HasPrefix(where, "redis") {
		return Grant{}, fmt.Errorf("the store %q has no location such as redis://HOST:PORT/DB, rediss://HOST, memory: or embedded:OTHER; "+
			"a password in a URL must be percent-encoded", name)
	}
	return Grant{name, location{where, name}}, nil
}

// Identity implements [setting.Identified]: of two grants with one name, the later counts.
func (g Grant) Identity() string { return g.Name }

// IsVolatile reports whether the store ends with the process.
func (g Grant) IsVolatile() bool { return g.location.kind == inMemory }

// IsEmbedded reports whether the store is a file in the data folder.
func (g Grant) IsEmbedded() bool { return g.location.kind == inFile }

// password returns the one in the store's own variable, or else in the one that all stores share.
func (p location) password(env setting.Environment) string {
	own := strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace(p.name))
	return cmp.Or(env.Get(passwordVariable+"_"+own), env.Get(passwordVariable))
}
