package cli

import (
	"context"
	"crypto/ed25519"
	"slices"
	"strings"
	"sync"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/ship/remote"
)

// maxTransfers bounds parallel uploads and downloads.
const maxTransfers = 4

var signingKey = setting.KeyFile(setting.Row{
	Name: "key", Places: setting.ForCommand,
	Help: "sign with the private key in `FILE`",
})

func pushCommand() command {
	return command{
		name: "push", summary: "compile modules and upload the signed artifacts to a registry", arguments: "[oci://HOST/NAME] [PATH...]",
		settings: slices.Concat(app.Group{app.RemoteCache.Row, signingKey.Row, app.PlainHTTP.Row}, compileSettings(), app.CacheSettings, app.CompilerSettings),
		help:     map[*setting.Row]string{app.RemoteCache.Row: "push to the repository `oci://HOST/NAME`, if it is not the first argument"},
		action:   push,
	}
}

func push(r *run) error {
	paths := r.args
	if len(paths) > 0 && strings.HasPrefix(paths[0], "oci://") {
		repository := setting.Given{Row: app.RemoteCache.Row, Text: paths[0], Origin: setting.FlagOrigin(app.RemoteCache.Row)}
		r.inputs.Given, paths = append(r.inputs.Given, repository), paths[1:]
	}
	// The command line is checked before the modules are looked for.
	return withSettings(func(r *run) error { return r.pushModules(paths) })(r)
}

func (r *run) pushModules(paths []string) error {
	reference, keyFile := app.RemoteCache.In(r.settings), signingKey.In(r.settings)
	if reference == "" || keyFile == "" {
		return usagef("usage: runner push --key FILE oci://HOST/NAME [PATH...]")
	}
	artifacts, err := r.remoteClient(app.FetchTimeout).Artifacts(reference, nil)
	if err != nil {
		return r.settings.Refuse(app.RemoteCache.Row, err)
	}
	signer, err := remote.ReadPrivateKey(keyFile)
	if err != nil {
		return err
	}
	a, err := r.readApp(paths, app.ToCompile, false)
	if err != nil {
		return err
	}
	b := &batch{run: r, app: a, label: "pushing", options: aot.LoaderOptions{MaxSourceSize: r.maxSourceSize(), Logger: r.log}}
	u := &uploader{artifacts: artifacts, signer: signer, transfers: make(chan struct{}, maxTransfers)}
	// A module's parts go first, so that no node finds it without them.
	b.then = func(_ *app.Module, _ *aot.Engine, code *aot.Module, result *precompileJSON) (err error) {
		result.Status = "pushed"
		for _, key := range keysOf(code) {
			if result.Reference, err = u.upload(b.disk, key); err != nil {
				return err
			}
		}
		return nil
	}
	engines, err := r.newEngines("", app.CPU.All(r.settings))
	if err != nil {
		return err
	}
	return b.compileAll(context.Background(), engines)
}

// An uploader sends each entry once, however many modules need it.
type uploader struct {
	artifacts *remote.Artifacts
	signer    ed25519.PrivateKey
	transfers chan struct{}
	uploads   sync.Map // by cache.Key
}

func (u *uploader) upload(disk *cache.Disk, key cache.Key) (reference string, err error) {
	once, _ := u.uploads.LoadOrStore(key, sync.OnceValues(func() (string, error) {
		u.transfers <- struct{}{}
		defer func() { <-u.transfers }()
		entry, err := disk.Get(key)
		if err != nil {
			return "", err
		}
		defer entry.Close()
		artifact, err := entry.Bytes()
		if err != nil {
			return "", err
		}
		return u.artifacts.Push(context.Background(), key, artifact, u.signer)
	}))
	return once.(func() (string, error))()
}
