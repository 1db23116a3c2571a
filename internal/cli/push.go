package cli

import (
	"context"
	"crypto/ed25519"
	"slices"
	"strings"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/cache"
	"github.com/runner/runner/internal/remote"
)

// maxTransfers bounds parallel uploads and downloads.
const maxTransfers = 4

func pushCommand() *cli.Command {
	return &cli.Command{
		Name: "push", Usage: "compile modules and upload the signed artifacts to a registry", ArgsUsage: "[oci://HOST/NAME] [PATH...]",
		Flags: slices.Concat([]cli.Flag{
			valued("remote-cache", "", "the repository `oci://HOST/NAME`, if it is not the first argument"),
			valued("key", "", "sign with the private key in `FILE`"),
			plainHTTPFlag(), archFlag(), jsonFlag(), pluginsFlag(),
		}, requestLimitFlags(), moduleFlags(), cacheFlags(), compilerFlags()),
		Action: func(c *cli.Context) error { return push(&reader{Context: c}) },
	}
}

func push(r *reader) error {
	reference, paths := r.text("remote-cache"), r.Args().Slice()
	if len(paths) > 0 && strings.HasPrefix(paths[0], "oci://") {
		reference, paths = paths[0], paths[1:]
	}
	if reference == "" || r.text("key") == "" {
		return usagef("usage: runner push --key FILE oci://HOST/NAME [PATH...]")
	}
	keyFile := r.keyFile("key", r.text("key"))
	artifacts, err := r.remoteClient("fetch-timeout").Artifacts(reference, nil)
	if r.check("remote-cache", err); r.err != nil {
		return r.err
	}
	signer, err := remote.ReadPrivateKey(keyFile)
	if err != nil {
		return err
	}
	b := &batch{reader: r, label: "pushing", options: aot.LoaderOptions{MaxSourceSize: r.maxSourceSize(), Logger: r.logger()}}
	u := &uploader{artifacts: artifacts, signer: signer, transfers: make(chan struct{}, maxTransfers)}
	// A module's parts go first, so that no node finds it without them.
	b.then = func(keys []cache.Key, result *precompileJSON) (err error) {
		result.Status = "pushed"
		for _, key := range keys {
			if result.Reference, err = u.upload(b.disk, key); err != nil {
				return err
			}
		}
		return nil
	}
	return b.run(paths)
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
