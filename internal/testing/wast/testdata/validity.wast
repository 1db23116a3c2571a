;; A stream or future outlives the call that passes it, so no borrow may be in it at any depth.
(assert_invalid (component (type $r (resource (rep i32))) (type (stream (borrow $r)))) "borrow")
(assert_invalid (component (type $r (resource (rep i32))) (type (future (list (tuple u8 (borrow $r)))))) "borrow")
(component (type $r (resource (rep i32))) (type (stream (own $r))))

;; A custom section needs a name, in a component and in its core modules.
(assert_malformed (component binary "\00asm\0d\00\01\00" "\00\03\09ab") "unexpected end-of-file")
(assert_malformed (component binary "\00asm\0d\00\01\00" "\00\02\01\ff") "malformed UTF-8")
(assert_malformed (component binary "\00asm\0d\00\01\00" "\01\0a" "\00asm\01\00\00\00" "\00\00") "unexpected end-of-file")
(component binary "\00asm\0d\00\01\00" "\00\03\02ab")

;; A size has at most five bytes.
(assert_malformed (component binary "\00asm\0d\00\01\00" "\07\81\80\80\80\80\00" "\00") "integer representation too long")
(component binary "\00asm\0d\00\01\00" "\07\81\80\80\80\00" "\00")

;; An alias cannot leave the file, where it would find the imports of the file's outline.
(assert_invalid (component (core module) (alias outer 1 0 (core module))) "invalid outer alias count")
(assert_invalid (component (core module) (component (alias outer 2 0 (core type)))) "invalid outer alias count")
(component (core module) (component (alias outer 1 0 (core module))))

;; An outline keeps the type of every sort of item that a module defines or passes on.
(component
  (core module $Maker
    (type $point (struct (field i32)))
    (func $f (export "func") (param i32))
    (table (export "table") 2 (ref func) (ref.func $f))
    (memory (export "memory") 1 3)
    (global (export "first") (ref $point) (struct.new $point (i32.const 1)))
    (global (export "global") (mut i64) (i64.const 7))
    (tag (export "tag") (param f32)))
  (core module $User
    (import "" "func" (func (param i32))) (import "" "table" (table 2 (ref func))) (import "" "memory" (memory 1 3))
    (import "" "global" (global (mut i64))) (import "" "tag" (tag (param f32)))
    (export "func" (func 0)) (export "table" (table 0)) (export "memory" (memory 0)) (export "global" (global 0)) (export "tag" (tag 0)))
  (core instance $maker (instantiate $Maker))
  (core instance $first (instantiate $User (with "" (instance $maker))))
  (core instance (instantiate $User (with "" (instance $first)))))
(assert_invalid (component (core module $A (memory (export "x") 1)) (core module $B (import "" "x" (memory 2)))
  (core instance $a (instantiate $A)) (core instance (instantiate $B (with "" (instance $a))))) "mismatch in memory limits")
(assert_invalid (component (core module $A (global (export "x") i32 (i32.const 0))) (core module $B (import "" "x" (global i64)))
  (core instance $a (instantiate $A)) (core instance (instantiate $B (with "" (instance $a))))) "expected global type")
(assert_invalid (component (core module $A (tag (export "x"))) (core module $B (import "" "x" (tag (param i32))))
  (core instance $a (instantiate $A)) (core instance (instantiate $B (with "" (instance $a))))) "type mismatch")
(assert_invalid (component (core module (import "a" "b" (func)) (import "a" "b" (func)))) "duplicate import name")
