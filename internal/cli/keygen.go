package cli

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/remote"
)

func keygenCommand() *cli.Command {
	return &cli.Command{
		Name: "keygen", Usage: "write an Ed25519 key pair to NAME.key and NAME.pub; the default NAME is runner", ArgsUsage: "[NAME]",
		Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 0, 1); err != nil {
				return err
			}
			name := cmp.Or(c.Args().First(), "runner")
			private, public := name+".key", name+".pub"
			if err := remote.GenerateKeys(private, public); err != nil {
				return err
			}
			(&reader{Context: c}).result(map[string]string{"private": private, "public": public},
				"wrote %s (secret, for push --key) and %s (for serve --trust)", private, public)
			return nil
		},
	}
}
