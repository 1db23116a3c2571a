package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"oras.land/oras-go/v2/registry/remote/auth"
	"oras.land/oras-go/v2/registry/remote/credentials"

	"github.com/runner/runner/internal/base/transient"
)

// credentialOrNone returns a registry's credentials, or empty ones if they cannot be had. That is no error, because a
// registry asks for them even when it lets anyone pull. The problem is logged, and kept in case the registry then
// refuses.
func (c *Client) credentialOrNone(ctx context.Context, host string) (auth.Credential, error) {
	credential, err := dockerCredential(ctx, credentials.ServerAddressFromHostname(host))
	if err == nil {
		c.credentialProblems.Delete(host)
		return credential, nil
	}
	if _, saidBefore := c.credentialProblems.Swap(host, err); !saidBefore {
		c.Log.Warn("going on without credentials", "registry", host, "cause", err)
	}
	return auth.EmptyCredential, nil
}

func (c *Client) credentialProblem() (problem error) {
	for _, err := range c.credentialProblems.Range {
		problem = errors.Join(problem, err.(error))
	}
	return problem
}

func dockerCredential(ctx context.Context, server string) (auth.Credential, error) {
	folder := os.Getenv("DOCKER_CONFIG")
	if home, err := os.UserHomeDir(); folder == "" && err == nil {
		folder = filepath.Join(home, ".docker")
	}
	path := filepath.Join(folder, "config.json")
	text, err := os.ReadFile(path)
	if folder == "" || errors.Is(err, fs.ErrNotExist) {
		return auth.EmptyCredential, nil
	}
	var config struct {
		CredsStore  string
		CredHelpers map[string]string
	}
	_ = json.Unmarshal(text, &config) // The store below finds what is wrong with it.
	if helper := cmp.Or(config.CredHelpers[server], config.CredsStore); helper != "" {
		return askHelper(ctx, "docker-credential-"+helper, server)
	}
	if store, err := credentials.NewFileStore(path); err == nil {
		if credential, err := store.Get(ctx, server); err == nil {
			return credential, nil
		}
	}
	// The library's error is left out, because it can quote the secret.
	return auth.EmptyCredential, fmt.Errorf("the credentials for %s in Docker's config.json cannot be read; run `docker login %s`", server, server)
}

// askHelper runs a Docker credential helper. It does not use oras-go's code for that, which waits for a helper's
// children and shows its output.
func askHelper(ctx context.Context, helper, server string) (auth.Credential, error) {
	limit := 2 * patienceOf(ctx).duration()
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	cmd := exec.CommandContext(ctx, helper, "get")
	cmd.Stdin, cmd.WaitDelay, cmd.SysProcAttr = strings.NewReader(server), 100*time.Millisecond, &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	output, err := cmd.Output()

	var found struct{ Username, Secret string }
	switch answered := json.Unmarshal(output, &found) == nil && found.Secret != ""; {
	case answered && found.Username == "<token>":
		return auth.Credential{RefreshToken: found.Secret}, nil
	case answered:
		return auth.Credential{Username: found.Username, Password: found.Secret}, nil
	case strings.Contains(string(output), "credentials not found"), err == nil && json.Valid(output):
		return auth.EmptyCredential, nil
	case ctx.Err() != nil:
		return auth.EmptyCredential, transient.Mark(fmt.Errorf("the credential helper %s gave no answer in %v", helper, limit))
	}
	return auth.EmptyCredential, fmt.Errorf("the credential helper %s failed: %w", helper, cmp.Or(err, errors.New("its answer is not JSON")))
}
