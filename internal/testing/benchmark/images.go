package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// releasedCommit has the last Dockerfile that compiled from an empty cache.
const releasedCommit = "518649b"

// sealedStarts starts the files of an image as its runtime would, but outside a container, like the peer.
func sealedStarts() (rows []row) {
	for _, guest := range largeGuests {
		dir := scratch()
		output("wasmtime", "compile", guest.file, "-o", dir+"/guest.cwasm")
		output(runnerBinary, "image", guest.file, "--output", dir+"/app.tar")
		output("skopeo", "--insecure-policy", "copy", "oci-archive:"+dir+"/app.tar", "oci:"+dir+"/layout:app")
		output("umoci", "unpack", "--rootless", "--image", dir+"/layout:app", dir+"/bundle")
		root := dir + "/bundle/rootfs"
		starts := []func() float64{
			firstResponse(launcher{root + "/runner", "serve", "--require-cached", "--cache-dir", root + "/app/cache", "--config", root + "/app/runner.toml", "--seal", root + "/app/runner.seal"}),
			firstResponse(peer("--allow-precompiled", dir+"/guest.cwasm")),
		}
		alternate(2, starts...)
		got := alternate(5**rounds, starts...)
		rows = append(rows, row{"Start to first response, " + guest.name + ", sealed image", "peer on a `.cwasm`, unchecked", "ms", got[0], got[1], atMost(1.1).inManual()})
	}
	return rows
}

// An imageLoop is one way from an edited app to its image in a registry of its own.
type imageLoop struct {
	folder, storage, reference string
	save                       func() string
	mebibytes                  samples
}

func newImageLoop() (_ *imageLoop, stop func()) {
	l, address := &imageLoop{folder: scratch(), storage: scratch()}, freeAddress()
	must(os.Mkdir(l.folder+"/modules", 0o755))
	l.reference, l.save = address+"/app:1", editor("JavaScript", jsGuest, l.folder+"/modules/app.wasm")
	config := filepath.Join(scratch(), "registry.yml")
	must(os.WriteFile(config, fmt.Appendf(nil, "version: 0.1\nstorage: {filesystem: {rootdirectory: %s}}\nhttp: {addr: '%s'}\n", l.storage, address), 0o644))
	registry := startOn(address, "docker-registry", "serve", config)
	registry.await("/v2/", "{}")
	return l, registry.stop
}

func (l *imageLoop) stored() (bytes int64) {
	must(filepath.Walk(l.storage, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			bytes += info.Size()
		}
		return err
	}))
	return bytes
}

// measure returns a function that edits the app and times commands, and that notes how much the registry has grown.
func (l *imageLoop) measure(commands ...[]string) func() float64 {
	return func() (milliseconds float64) {
		l.save()
		before := l.stored()
		for _, command := range commands {
			milliseconds += timedRun("", command...)()
		}
		l.mebibytes = append(l.mebibytes, float64(l.stored()-before)/(1<<20))
		return milliseconds
	}
}

func (l *imageLoop) withBuildah(dockerfile string) func() float64 {
	must(os.WriteFile(l.folder+"/Dockerfile", []byte(dockerfile), 0o644))
	must(os.WriteFile(l.folder+"/runner", get(os.ReadFile(runnerBinary)), 0o755))
	buildah := func(args ...string) []string {
		return append([]string{"env", "TMPDIR=" + work, "buildah", "--root", l.folder + "-storage", "--runroot", l.folder + "-state"}, args...)
	}
	return l.measure(buildah("bud", "--isolation=chroot", "--pull=never", "--layers", "-t", "app", l.folder), buildah("push", "--tls-verify=false", "app", l.reference))
}

func imageEdits() []row {
	var loops [3]*imageLoop
	for i := range loops {
		l, stop := newImageLoop()
		defer stop()
		loops[i] = l
	}
	ours, released, present := loops[0], loops[1], loops[2]
	edits := []func() float64{
		ours.measure([]string{runnerBinary, "image", ours.folder + "/modules", "--plain-http", "--push", "oci://" + ours.reference}),
		released.withBuildah(output("git", "show", releasedCommit+":Dockerfile")), present.withBuildah(string(get(os.ReadFile("Dockerfile")))),
	}
	alternate(1, edits...) // The first build fills every cache, and the registry.
	got := alternate(min(*rounds, 3), edits...)
	const against = "our Dockerfile without a cache mount, under buildah"
	return []row{
		{"Edit to pushed image, JavaScript", against, "ms", got[0], got[1], atMost(0.05).inManual()},
		{"Pushed for that edit", against, "MiB", ours.mebibytes[1:], released.mebibytes[1:], atMost(0.15).inManual()},
		{"Edit to pushed image, with the Dockerfile", against, "ms", got[2], got[1], target{}},
		{"Pushed for that edit, with the Dockerfile", against, "MiB", present.mebibytes[1:], released.mebibytes[1:], target{}},
	}
}
