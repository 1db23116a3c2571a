// Package grant turns what a user has granted, in any of the ways to say that, into what guests can reach.
package grant

import (
	"maps"
	"slices"

	"github.com/runner/runner/internal/keyvalue"
	"github.com/runner/runner/internal/sandboxfs"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqldb"
	"github.com/runner/runner/internal/wasi"
)

// Texts are grants as they are typed. The fields are those of runner.Grants, which converts to it.
type Texts struct {
	Env, Config                        map[string]string
	Dirs, AllowHosts, KeyValue, SQLite []string
}

// Parse returns the grants, with the variables of envFiles below their own.
func (t Texts) Parse(envFiles []string) (wasi.Grants, error) {
	env, err := setting.EnvFiles(envFiles, ".")
	if err != nil {
		return wasi.Grants{}, err
	}
	maps.Copy(env, t.Env)
	t.Env = env
	return t.AddTo(wasi.Grants{}, ".")
}

// AddTo lays the grants over others, which it does not change. A variable replaces the one with its
// name, and a folder the one at its guest path. Relative folders start at base.
func (t Texts) AddTo(g wasi.Grants, base string) (_ wasi.Grants, err error) {
	if g.KeyValue, err = appendParsed(g.KeyValue, t.KeyValue, keyvalue.ParseGrant); err != nil {
		return g, err
	}
	if g.SQLite, err = appendParsed(g.SQLite, t.SQLite, sqldb.ParseName); err != nil {
		return g, err
	}
	if g.Hosts, err = appendParsed(g.Hosts, t.AllowHosts, setting.Host); err != nil {
		return g, err
	}
	for _, text := range t.Dirs {
		dir, err := setting.Dir(text, base)
		if err != nil {
			return g, err
		}
		others := slices.DeleteFunc(slices.Clone(g.Dirs), func(old sandboxfs.Grant) bool { return old.Guest == dir.Guest })
		g.Dirs = append(others, dir)
	}
	if g.Env, err = setting.Pairs(g.Env, t.Env); err != nil {
		return g, err
	}
	g.Config, err = setting.Pairs(g.Config, t.Config)
	return g, err
}

func appendParsed[T any](list []T, texts []string, parse func(string) (T, error)) ([]T, error) {
	list = slices.Clip(list)
	for _, text := range texts {
		item, err := parse(text)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, nil
}
