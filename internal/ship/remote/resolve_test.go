package remote

import "testing"

func TestShortNamesAreDockers(t *testing.T) {
	for typed, want := range map[string]string{
		"app":                          "oci://docker.io/library/app",
		"app:1":                        "oci://docker.io/library/app:1",
		"team/app:1":                   "oci://docker.io/team/app:1",
		"oci://app:1":                  "oci://docker.io/library/app:1",
		"oci://docker.io/app":          "oci://docker.io/library/app",
		"index.docker.io/team/app":     "oci://docker.io/team/app",
		"example.com/app@sha256:00":    "oci://example.com/app@sha256:00",
		"localhost/app":                "oci://localhost/app",
		"registry:5000/app":            "oci://registry:5000/app",
		"oci://registry/app":           "oci://registry/app",
		"https://example.com/app.wasm": "https://example.com/app.wasm",
		"modules/app.wasm":             "modules/app.wasm",
		"./app":                        "./app",
		"resolve.go":                   "resolve.go",
	} {
		if got := fullReference(typed); got != want {
			t.Errorf("%s: got %s, want %s", typed, got, want)
		}
	}
}
