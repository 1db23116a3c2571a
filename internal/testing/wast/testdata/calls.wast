(component definition $Rules
  (import "host-return-two" (func $two (result u32)))
  (core func $two (canon lower (func $two)))
  (core module $M
    (import "" "two" (func $two (result i32)))
    (memory (export "memory") 1)
    (global $freed (mut i32) (i32.const 0))
    (data (i32.const 8) "\10\00\00\00\02\00\00\00hi")
    (func (export "greet") (result i32) (i32.const 8))
    (func (export "free") (param i32) (global.set $freed (local.get 0)) (i32.store8 (i32.const 16) (i32.const 0)))
    (func (export "freed") (result i32) (global.get $freed))
    (func (export "leaving-free") (param i32) (drop (call $two)))
    (func (export "leaving-realloc") (param i32 i32 i32 i32) (result i32) (call $two))
    ;; Its result lies in a page that did not exist before the call.
    (func (export "growing-realloc") (param i32 i32 i32 i32) (result i32) (i32.shl (memory.grow (i32.const 1)) (i32.const 16)))
    (func (export "first") (param i32 i32) (result i32) (i32.load8_u (local.get 0))))
  (core instance $m (instantiate $M (with "" (instance (export "two" (func $two))))))
  (alias core export $m "memory" (core memory $memory))
  (func (export "greet") (result string) (canon lift (core func $m "greet") (memory $memory) (post-return (core func $m "free"))))
  (func (export "freed") (result u32) (canon lift (core func $m "freed")))
  (func (export "leave-after") (result string) (canon lift (core func $m "greet") (memory $memory) (post-return (core func $m "leaving-free"))))
  (func (export "leave-before") (param "s" string) (result u8) (canon lift (core func $m "first") (memory $memory) (realloc (core func $m "leaving-realloc"))))
  (func (export "grow") (param "s" string) (result u8) (canon lift (core func $m "first") (memory $memory) (realloc (core func $m "growing-realloc")))))

(component instance $r $Rules)
(assert_return (invoke "greet") (str.const "hi"))
(assert_return (invoke "freed") (u32.const 8))
(assert_return (invoke "grow" (str.const "A")) (u8.const 65))
(assert_trap (invoke "leave-after") "cannot leave component instance")
(component instance $r $Rules)
(assert_trap (invoke "leave-before" (str.const "A")) "cannot leave component instance")

;; A component may not call its own child.
(component
  (component $Child (core module $M (func (export "f"))) (core instance $m (instantiate $M))
    (func (export "f") (canon lift (core func $m "f"))))
  (instance $child (instantiate $Child))
  (core func $f (canon lower (func $child "f")))
  (core module $M (import "" "f" (func $f)) (func (export "g") (call $f)))
  (core instance $m (instantiate $M (with "" (instance (export "f" (func $f))))))
  (func (export "g") (canon lift (core func $m "g"))))
(assert_trap (invoke "g") "cannot enter component instance")

;; Modules and components are passed around, and each instance has its own state.
(component
  (core module $Counter (global $n (mut i32) (i32.const 0))
    (func (export "next") (result i32) (global.set $n (i32.add (global.get $n) (i32.const 1))) (global.get $n)))
  (component $Factory
    (import "m" (core module $M (export "next" (func (result i32)))))
    (component $Made (alias outer $Factory $M (core module $Inner)) (core instance $i (instantiate $Inner))
      (func (export "next") (result u32) (canon lift (core func $i "next"))))
    (export "made" (component $Made)))
  (instance $factory (instantiate $Factory (with "m" (core module $Counter))))
  (alias export $factory "made" (component $Made))
  (instance $a (instantiate $Made))
  (instance $b (instantiate $Made))
  (export "a" (instance $a))
  (export "b" (instance $b)))
(assert_return (invoke "a#next") (u32.const 1))
(assert_return (invoke "a#next") (u32.const 2))
(assert_return (invoke "b#next") (u32.const 1))

(assert_trap (component (core module $M (func $f unreachable) (start $f)) (core instance (instantiate $M))) "unreachable")

;; wasmtime validates all of a component: its last section, and code that is never instantiated.
(assert_invalid (component (import "a" (func)) (import "a" (func))) "conflicts with previous name")
(assert_invalid (component (core module (func (result i32)))) "type mismatch")
(assert_invalid
  (component (core module $M (func (export "f") (param externref))) (core instance $m (instantiate $M))
    (func (export "f") (param "n" u32) (canon lift (core func $m "f"))))
  "do not match parameter types")
(assert_unlinkable (component (import "host-return-two" (func (result u64)))) "wrong type")
