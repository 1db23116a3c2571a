package cache

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

const (
	enginePrefix = "wasmtime-"
	entrySuffix  = ".aot"
	// touchInterval is the resolution of an entry's last use, kept as its
	// modification time because access times are often switched off.
	touchInterval = time.Minute
	// Entries are readable by all: root builds an image, another user runs it.
	fileMode = 0o644
	dirMode  = 0o755
)

var errReadOnly = errors.New("the cache was opened read-only")

// Disk is a [Store] in a folder, shared by any number of processes.
type Disk struct {
	root       string
	limits     Limits
	current    func(fingerprint string) bool
	outdated   func(Info) bool
	readOnly   bool
	trustGroup bool
	log        *slog.Logger
}

// An Option adjusts a [Disk].
type Option func(*Disk)

// WithLimits sets the limits above which Put evicts. The default is [DefaultLimits].
func WithLimits(limits Limits) Option { return func(d *Disk) { d.limits = limits } }

// WithCurrent tells the store which fingerprints this program can use. Other
// entries are evicted first, and pruned after a week without use.
func WithCurrent(current func(fingerprint string) bool) Option {
	return func(d *Disk) { d.current = current }
}

// WithOutdated tells the store which entries this program cannot use although their fingerprint is current. They are
// treated like those of another fingerprint.
func WithOutdated(outdated func(Info) bool) Option { return func(d *Disk) { d.outdated = outdated } }

// WithLogger sets the logger to which the store reports that it is waiting for a lock.
func WithLogger(log *slog.Logger) Option { return func(d *Disk) { d.log = log } }

// ReadOnly makes a store that never writes, not even to record a use.
func ReadOnly() Option { return func(d *Disk) { d.readOnly = true } }

// TrustGroup accepts folders and entries that their group can write, and those that other users own if this process is
// in their group. In a folder that its group can write, the store lets the group write the folders and lock files that
// it creates. What everybody can write stays refused.
func TrustGroup() Option { return func(d *Disk) { d.trustGroup = true } }

// Open returns the store rooted at dir. Nothing is created before the first write.
func Open(dir string, options ...Option) (*Disk, error) {
	if dir == "" {
		return nil, errors.New("the cache folder's name is empty")
	}
	root, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	d := &Disk{root: root, limits: DefaultLimits(), log: slog.New(slog.DiscardHandler)}
	for _, option := range options {
		option(d)
	}
	return d, nil
}

// Dir returns the store's root.
func (d *Disk) Dir() string { return d.root }

// Path returns the file that holds, or would hold, the entry for key.
func (d *Disk) Path(key Key) string { return filepath.Join(d.root, key.name()) }

func (k Key) name() string {
	file := k.Source.Short()
	if k.Variant != "" {
		file += "." + k.Variant
	}
	return filepath.Join(Format, enginePrefix+strconv.Itoa(k.Wasmtime), file+entrySuffix)
}

// Get implements [Store].
func (d *Disk) Get(key Key) (*Entry, error) {
	if err := key.validate(); err != nil {
		return nil, err
	}
	path := d.Path(key)
	entry, t, info, err := d.openVerified(path)
	if err != nil {
		return nil, err
	}
	if err := t.matches(key); err != nil {
		_ = entry.Close()
		return nil, &InvalidError{path, err.Error()}
	}
	if now := time.Now(); !d.readOnly && now.Sub(info.ModTime()).Abs() > touchInterval {
		_ = os.Chtimes(path, now, now) // The error is ignored, because a hit must work without write access.
	}
	return entry, nil
}

func (d *Disk) openVerified(path string) (*Entry, trailer, fs.FileInfo, error) {
	file, info, err := openEntryFile(path)
	if err != nil {
		return nil, trailer{}, nil, err
	}
	var t trailer
	if err = errors.Join(d.checkFolders(filepath.Dir(path)), d.checkTrusted(path, info)); err == nil {
		if t, err = readTrailer(file, info.Size()); err == nil {
			err = t.verify(file)
		}
		if err != nil {
			err = &InvalidError{path, err.Error()}
		}
	}
	if err != nil {
		_ = file.Close()
		return nil, trailer{}, nil, err
	}
	return &Entry{io.NewSectionReader(file, 0, t.size), file}, t, info, nil
}

func openEntryFile(path string) (*os.File, fs.FileInfo, error) {
	// Without O_NONBLOCK a named pipe in an entry's place would hang the open.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil, ErrNotFound
	case errors.Is(err, syscall.ELOOP):
		return nil, nil, &InvalidError{path, "a symbolic link, not a regular file"}
	case err != nil:
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &InvalidError{path, "not a regular file"}
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, err
	}
	return file, info, nil
}

// Put implements [Store]. It evicts other entries when a limit is passed.
func (d *Disk) Put(key Key, artifact []byte) error {
	path, err := d.prepareEntry(key)
	if err != nil {
		return err
	}
	// The lock tells a cleaner that the temporary file is not abandoned.
	temp := path + tempInfix + rand.Text()
	lock, err := lockFile(temp, briefLockTimeout, nil)
	if err != nil {
		return err
	}
	defer releaseAndRemove(lock)
	tail := newTrailer(key, artifact).encode()
	if err := writeSynced(temp, artifact, tail); err != nil {
		return err
	}
	if err := d.publish(temp, path, int64(len(artifact)+len(tail))); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

// Remove implements [Store].
func (d *Disk) Remove(key Key) error {
	if err := key.validate(); err != nil {
		return err
	}
	return d.Delete(Info{Path: d.Path(key)})
}

// prepareEntry makes the folder that key's entry goes in and returns its path.
func (d *Disk) prepareEntry(key Key) (string, error) {
	if err := key.validate(); err != nil {
		return "", err
	}
	path := d.Path(key)
	return path, d.prepareFolder(filepath.Dir(path))
}

func (d *Disk) prepareFolder(dir string) error {
	if d.readOnly {
		return errReadOnly
	}
	// Checking first keeps us from writing in a folder that is not ours.
	if err := d.checkFolders(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := d.makeFolders(dir); err != nil {
		return err
	}
	return d.checkFolders(dir)
}

// makeFolders is os.MkdirAll with a mode that does not depend on the umask.
func (d *Disk) makeFolders(dir string) error {
	err := os.Mkdir(dir, dirMode)
	if errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir) {
		if err := d.makeFolders(filepath.Dir(dir)); err != nil {
			return err
		}
		err = os.Mkdir(dir, dirMode)
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return os.Chmod(dir, dirMode|d.groupBits(filepath.Dir(dir)))
}

func writeSynced(path string, parts ...[]byte) (err error) {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	for _, part := range parts {
		if _, err := file.Write(part); err != nil {
			return err
		}
	}
	if err := file.Chmod(fileMode); err != nil {
		return err
	}
	return file.Sync()
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	// Some file systems cannot sync a folder; the rename is atomic all the same.
	if err := folder.Sync(); err != nil && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("publishing in %s: %w", dir, err)
	}
	return nil
}
