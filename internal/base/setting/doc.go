// Package setting describes what a user can set, and holds what they have set.
//
// A setting is one [Row]. The row has all that there is to know about it: its flag, its variable, its key in
// runner.toml, its default, its check and its help. The package that a setting belongs to defines its row, with
// [Define] or one of the shorthands such as [Size]. Nothing else in runner parses a setting.
//
// A value goes through two stages:
//
//   - A [Given] is text as a source has it, with its [Origin]. The command line, runner.toml, a Spin manifest and the
//     fields of runner.Config all produce these. They are kept, because a reload parses them again: a .env file may have
//     changed, or a granted folder may have gone.
//   - [Parse] checks them, and returns [Values]. That is a plain list in order of precedence, so laying one source over
//     another is appending. A setting with one value takes the last, and a list takes them all.
//
// Every value remembers its origin. That is how `runner check` says where it was set, and how a message about a limit
// comes to name the flag, the variable or the key that the user actually wrote. See [Wording].
//
// A value may be a secret. [Value.Shown] is the only form of it that may be printed, and no error of this package
// repeats text that could be one.
package setting
