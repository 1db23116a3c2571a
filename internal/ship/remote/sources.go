package remote

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/opencontainers/go-digest"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"github.com/runner/runner/internal/app/lockfile"
	"github.com/runner/runner/internal/base/atomicfile"
	"github.com/runner/runner/internal/base/mention"
	"github.com/runner/runner/internal/native/artifact"
)

// Sources keeps downloaded modules in a folder, named by their SHA-256.
type Sources struct {
	Dir    string
	Client *Client
	// GroupWritable makes a new folder group-writable if its parent is.
	GroupWritable bool
}

// Path returns where a pin's content belongs.
func (s Sources) Path(pin lockfile.Pin) string { return filepath.Join(s.Dir, sourceName(pin.Sum())) }

func sourceName(sum []byte) string { return hex.EncodeToString(sum) + ".wasm" }

// PinFile hashes a local file and returns its pin.
func PinFile(name, path string) (lockfile.Pin, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return lockfile.Pin{}, fmt.Errorf("%s: not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return lockfile.Pin{}, err
	}
	defer file.Close()
	pin, err := measure(io.Discard, file)
	pin.Name, pin.Origin = name, filepath.ToSlash(path)
	return pin, err
}

// measure copies from to to, and returns a pin with the hash and size of what it copied.
func measure(to io.Writer, from io.Reader) (lockfile.Pin, error) {
	hash := sha256.New()
	size, err := io.Copy(io.MultiWriter(to, hash), from)
	sum := [sha256.Size]byte(hash.Sum(nil))
	return lockfile.Pin{Digest: "sha256:" + hex.EncodeToString(sum[:]), Integrity: artifact.Integrity(sum), Size: size}, err
}

// Has reports whether a pin's content is stored and intact.
func (s Sources) Has(pin lockfile.Pin) bool {
	stored, err := PinFile(pin.Name, s.Path(pin))
	return err == nil && stored.Integrity == pin.Integrity
}

// Add downloads what a reference names now, and returns its pin. check sees the
// content's file before it is kept.
func (s Sources) Add(ctx context.Context, name, reference string, check func(path string) error) (lockfile.Pin, error) {
	var pin lockfile.Pin
	reference = fullReference(reference)
	err := s.Client.do(ctx, func(ctx context.Context) (err error) {
		want := lockfile.Pin{Origin: reference, Size: s.Client.MaxSize}
		if strings.HasPrefix(reference, ociScheme) {
			if want, err = s.resolve(ctx, reference); err != nil {
				return err
			}
		}
		if pin, err = s.download(ctx, want, io.Discard, check); want.Digest != "" {
			pin.Digest = want.Digest
		}
		return err
	})
	lookup, failedLookup := errors.AsType[*net.DNSError](err)
	if failedLookup && !strings.Contains(lookup.Name, ".") && strings.HasPrefix(reference, ociScheme) {
		err = fmt.Errorf("%w; for Docker Hub leave out %s", err, ociScheme)
	}
	pin.Name, pin.Origin = name, reference
	return pin, about(reference, err)
}

// Fetch downloads a pin's content, wherever its tag points now. progress, called
// at each attempt, returns where to copy the bytes to.
func (s Sources) Fetch(ctx context.Context, pin lockfile.Pin, progress func() io.Writer) error {
	return about(pin.Origin, s.Client.do(ctx, func(ctx context.Context) error {
		_, err := s.download(ctx, pin, progress(), nil)
		return err
	}))
}

// download stores at most want.Size bytes, which must match want.Integrity if that is set.
func (s Sources) download(ctx context.Context, want lockfile.Pin, progress io.Writer, check func(string) error) (got lockfile.Pin, err error) {
	if want.Size > s.Client.MaxSize {
		return got, fmt.Errorf("%d bytes is over the limit of %d for a source (%s)",
			want.Size, s.Client.MaxSize, mention.Setting("max-source-size"))
	}
	body, err := s.open(ctx, want)
	if err != nil {
		return got, err
	}
	defer body.Close()
	if err := s.MakeFolder(); err != nil {
		return got, err
	}
	err = atomicfile.Write(s.Dir, func(file *os.File) (string, error) {
		got, err = measure(io.MultiWriter(file, progress), io.LimitReader(body, want.Size+1))
		switch {
		case err != nil:
		case got.Size > want.Size && want.Integrity == "":
			err = fmt.Errorf("it is over the limit of %d bytes for a source (%s)", want.Size, mention.Setting("max-source-size"))
		case want.Integrity != "" && got.Integrity != want.Integrity:
			err = fmt.Errorf("the download does not match its pin %s; "+
				"if the change is intended, run `runner add` again, or change the manifest's digest", want.Integrity)
		case check != nil:
			err = check(file.Name())
		}
		return sourceName(got.Sum()), err
	})
	return got, err
}

func (s Sources) open(ctx context.Context, want lockfile.Pin) (io.ReadCloser, error) {
	if strings.HasPrefix(want.Origin, ociScheme) {
		repository, err := s.Client.repository(ctx, want.Origin)
		if err != nil {
			return nil, err
		}
		return repository.Blobs().Fetch(ctx, ocispec.Descriptor{Digest: digest.NewDigestFromBytes(digest.SHA256, want.Sum()), Size: want.Size})
	}
	address, err := url.Parse(want.Origin)
	switch {
	case err != nil || address.Scheme != "https" && address.Scheme != "http":
		return nil, errors.New("not an oci:// or https:// reference; `runner lock` pins local files")
	case address.Scheme == "http" && !s.Client.PlainHTTP:
		return nil, errors.New("plain HTTP needs " + mention.Setting("plain-http"))
	case address.User != nil:
		return nil, errors.New("a URL with credentials would put them in the lock file")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, want.Origin, nil)
	if err != nil {
		return nil, err
	}
	web, _ := s.Client.clients()
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		_ = response.Body.Close()
		return nil, statusError(response.StatusCode)
	}
	return response.Body, nil
}

// MakeFolder makes Dir if it is missing.
func (s Sources) MakeFolder() error { return atomicfile.MakeFolders(s.Dir, s.GroupWritable) }

// Clear deletes the stored sources and returns how many there were.
func (s Sources) Clear() (removed int, err error) {
	files, _ := os.ReadDir(s.Dir)
	for _, file := range files {
		sum, _ := hex.DecodeString(strings.TrimSuffix(file.Name(), ".wasm"))
		if len(sum) == sha256.Size && file.Name() == sourceName(sum) && file.Type().IsRegular() {
			if err := os.Remove(filepath.Join(s.Dir, file.Name())); err != nil {
				return removed, err
			}
			removed++
		}
	}
	return removed, nil
}
