package cli

import (
	"context"
	"slices"
	"strings"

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
			plainHTTPFlag(), jsonFlag(),
		}, moduleFlags(), cacheFlags(), compilerFlags()),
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
	artifacts, err := r.remoteClient("fetch-timeout").Artifacts(reference, nil)
	if r.check("remote-cache", err); r.err != nil {
		return r.err
	}
	signer, err := remote.ReadPrivateKey(r.text("key"))
	if err != nil {
		return err
	}
	b := &batch{reader: r, label: "pushing", options: aot.LoaderOptions{MaxSourceSize: r.maxSourceSize(), Logger: r.logger()}}
	transfers := make(chan struct{}, maxTransfers)
	b.then = func(key cache.Key, result *precompileJSON) error {
		transfers <- struct{}{}
		defer func() { <-transfers }()
		entry, err := b.disk.Get(key)
		if err != nil {
			return err
		}
		defer entry.Close()
		artifact, err := entry.Bytes()
		if err == nil {
			result.Status = "pushed"
			result.Reference, err = artifacts.Push(context.Background(), key, artifact, signer)
		}
		return err
	}
	return b.run(paths)
}
