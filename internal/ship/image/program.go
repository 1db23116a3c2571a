package image

import (
	"bytes"
	"debug/buildinfo"
	"debug/elf"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/crypto/x509roots/fallback/bundle"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/native/capi"
)

const (
	programPath      = "/runner"
	certificatesPath = "/etc/ssl/certs/ca-certificates.crt"
	// These two folders are runner's alone, so that nothing of a base image is replaced.
	librariesFolder    = "/runner-libraries"
	certificatesFolder = "/runner-certificates"
)

// machines has what ELF and Debian call each architecture.
var machines = map[string]struct {
	elf    elf.Machine
	triple string
}{"amd64": {elf.EM_X86_64, "x86_64-linux-gnu"}, "arm64": {elf.EM_AARCH64, "aarch64-linux-gnu"}}

// releaseTag matches the version that scripts/release.sh gives to a program.
var releaseTag = lazy.Regexp(`runner-release\{([\w.+-]+)\}`)

// engineCrate matches the folder of wasmtime's crate, which the patched engine has in its messages. The bundled one has none.
var engineCrate = lazy.Regexp(`wasmtime-\d+\.\d+\.\d+/`)

// A Program is a runner for Linux, which is read and never run.
type Program struct {
	// Arch is amd64 or arm64.
	Arch string

	path    string
	content []byte
	// loader is the path of the dynamic loader that it names, or empty if it is static. libraries has the files that it
	// needs on this machine, that loader among them, by their names.
	loader    string
	libraries map[string]string
}

// OpenProgram reads the runner in a file, which must be for Linux on an architecture.
func OpenProgram(path, arch string) (*Program, error) {
	content, err := readProgram(path)
	if err != nil {
		return nil, err
	}
	p := &Program{path: path, Arch: arch, content: content, libraries: map[string]string{}}
	parsed, err := elf.NewFile(bytes.NewReader(content))
	if err != nil || parsed.Machine != machines[arch].elf {
		return nil, fmt.Errorf("%s: is not a program for Linux on %s", path, arch)
	}
	for _, segment := range parsed.Progs {
		if segment.Type == elf.PT_INTERP {
			name, _ := io.ReadAll(io.LimitReader(segment.Open(), 4096))
			p.loader = strings.TrimRight(string(name), "\x00")
		}
	}
	if p.loader == "" {
		return p, nil
	}
	needed, _ := parsed.ImportedLibraries() // Without them, the loader would not be asked for any either.
	return p, p.findLibraries(append(needed, filepath.Base(p.loader)), libraryFolders(arch))
}

// readProgram does not wait for a named pipe, or read a device for ever.
func readProgram(path string) ([]byte, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: not a regular file", path)
	}
	return os.ReadFile(path)
}

// libraryFolders returns where this process has found its own libraries, and then the usual places.
func libraryFolders(arch string) (folders []string) {
	mapped, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(mapped)) {
		if at := strings.Index(line, " /"); at >= 0 && strings.Contains(line, ".so") {
			folders = append(folders, filepath.Dir(strings.TrimSpace(line[at:])))
		}
	}
	triple := machines[arch].triple
	return append(slices.Compact(folders), "/usr/lib/"+triple, "/lib/"+triple, "/usr/"+triple+"/lib", "/usr/lib64", "/lib64", "/usr/lib", "/lib")
}

// findLibraries adds libraries, and those that they need in turn.
func (p *Program) findLibraries(names, folders []string) error {
	for _, name := range names {
		if p.libraries[name] != "" {
			continue
		}
		var needed []string
		for _, folder := range folders {
			if library, err := elf.Open(filepath.Join(folder, name)); err == nil {
				needed, _ = library.ImportedLibraries()
				if _ = library.Close(); library.Machine == machines[p.Arch].elf {
					p.libraries[name] = filepath.Join(folder, name)
					break
				}
			}
		}
		if p.libraries[name] == "" {
			return fmt.Errorf("%s: needs %s for %s, which this machine lacks; use the static runner of a release", p.path, name, p.Arch)
		}
		if err := p.findLibraries(needed, folders); err != nil {
			return err
		}
	}
	return nil
}

// CheckSameRelease refuses a program that could not run what this process compiles and packs. self is this process's own file.
func (p *Program) CheckSameRelease(self *Program) error {
	theirs, err := buildinfo.Read(bytes.NewReader(p.content))
	ours, ownErr := buildinfo.Read(bytes.NewReader(self.content))
	if err != nil || ownErr != nil || theirs.Path != ours.Path {
		return fmt.Errorf("%s: is not runner", p.path)
	}
	switch release, ownRelease := p.release(theirs), self.release(ours); {
	case release != ownRelease:
		return fmt.Errorf("%s: is runner %s, and this is %s; an image needs the same release on each architecture", p.path, release, ownRelease)
	case !bytes.Contains(p.content, []byte(app.SealFile.Help)): // Two builds without a version may still be far apart.
		return fmt.Errorf("%s: is an older build of runner than this one; an image needs the same release on each architecture", p.path)
	case !bytes.Equal(engineCrate().Find(p.content), engineCrate().Find(self.content)):
		return fmt.Errorf("%s: has another engine than this runner's wasmtime %s, so it could not load the image's code", p.path, capi.Linked().Version)
	}
	return nil
}

func (p *Program) release(info *buildinfo.BuildInfo) string {
	if tag := releaseTag().FindSubmatch(p.content); tag != nil {
		return string(tag[1])
	}
	return info.Main.Version
}

// IsStatic reports whether the program needs no other file.
func (p *Program) IsStatic() bool { return p.loader == "" }

// install returns the program's files in an image, the command that starts it there, and the variables that it needs.
//
// Beside a base image it must replace nothing, and must not make the base's own programs load its libraries. So it is started
// through its own copy of the loader, and its certificates are added to the base's.
func (p *Program) install(hasBase bool) (files []file, command, env []string) {
	program, certificates := fileOf(programPath, p.content), fileOf(certificatesPath, Certificates())
	if program.isExecutable, command = true, []string{programPath}; hasBase {
		certificates.path = path.Join(certificatesFolder, path.Base(certificatesPath))
		env = append(env, "SSL_CERT_DIR=/etc/ssl/certs:/etc/pki/tls/certs:"+certificatesFolder)
	}
	files = []file{program, certificates}
	for name, origin := range p.libraries {
		library := file{path: path.Join(librariesFolder, name), isExecutable: true, open: func() (io.ReadCloser, int64, error) {
			content, err := os.ReadFile(origin)
			if err != nil {
				return nil, 0, err
			}
			return fileOf("", content).open()
		}}
		switch isLoader := name == path.Base(p.loader); {
		case isLoader && hasBase:
			command = []string{library.path, "--library-path", librariesFolder, programPath}
		case isLoader:
			library.path, env = p.loader, append(env, "LD_LIBRARY_PATH="+librariesFolder)
		}
		files = append(files, library)
	}
	return files, command, env
}

// Certificates returns Mozilla's CA certificates as PEM.
func Certificates() []byte {
	var text bytes.Buffer
	for root := range bundle.Roots() {
		if root.Constraint == nil { // PEM cannot say that a root is trusted only in part.
			_ = pem.Encode(&text, &pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate}) // A buffer cannot fail.
		}
	}
	return text.Bytes()
}
