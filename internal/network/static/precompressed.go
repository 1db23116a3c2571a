package static

import (
	"net/http"

	"github.com/runner/runner/internal/network/compress"
)

// precompressedEndings are those of the files that a build may have put beside a static one, by their content coding.
var precompressedEndings = map[string]string{"br": ".br", "zstd": ".zst", "gzip": ".gz"}

// PreferCompressed returns the compressed copy that lies beside a file and that the request likes best, and closes the file.
// Without one it returns the file itself. A copy that is older than the file is passed over, since that has been edited since.
func (m Mount) PreferCompressed(f *File, r *http.Request) *File {
	if f.needsSlash {
		return f
	}
	for _, coding := range compress.Accepted(r, "br", "zstd", "gzip") {
		copied, err := m.open(f.name + precompressedEndings[coding])
		if err != nil {
			continue
		}
		if f.info.ModTime().Sub(copied.info.ModTime()) > settleTime {
			_ = copied.Close()
			continue
		}
		_ = f.Close()
		copied.name, copied.coding, copied.IsImmutable = f.name, coding, f.IsImmutable
		return copied
	}
	return f
}
