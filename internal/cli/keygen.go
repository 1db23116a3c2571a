package cli

import (
	"cmp"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/ship/remote"
)

func keygenCommand() command {
	return command{
		name: "keygen", summary: "write an Ed25519 key pair to NAME.key and NAME.pub; the default NAME is runner", arguments: "[NAME]",
		settings: app.Group{jsonOutput.Row}, action: withSettings(keygen),
	}
}

func keygen(r *run) error {
	name := cmp.Or(append(r.args, "runner")...)
	private, public := name+".key", name+".pub"
	if err := remote.GenerateKeys(private, public); err != nil {
		return err
	}
	r.result(map[string]string{"private": private, "public": public}, "wrote %s (secret, for push --key) and %s (for serve --trust)", private, public)
	return nil
}
