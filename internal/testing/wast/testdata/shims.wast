;; A shim is bypassed only where no guest could tell.

;; One import becomes direct. The other is part of a cycle, and keeps a shim.
(component definition $Usual
  (import "host-return-two" (func $two (result u32)))
  (core module $Shim (type $t (func (result i32))) (table (export "$imports") 2 2 funcref)
    (func (export "0") (type $t) (call_indirect (type $t) (i32.const 0)))
    (func (export "1") (type $t) (call_indirect (type $t) (i32.const 1))))
  (core module $Fixup (import "" "0" (func $0 (result i32))) (import "" "1" (func $1 (result i32)))
    (import "" "start" (func $start)) (import "" "$imports" (table 2 2 funcref))
    (elem (i32.const 0) $0 $1) (start $start))
  (core instance $shim (instantiate $Shim))
  (core module $Main
    (import "" "0" (func $early (result i32))) (import "" "1" (func $late (result i32)))
    (global $started (mut i32) (i32.const 0))
    (func (export "start") (global.set $started (i32.mul (call $early) (i32.const 100))))
    (func (export "sum") (result i32) (i32.add (global.get $started) (i32.add (call $early) (call $late)))))
  (core instance $main (instantiate $Main (with "" (instance $shim))))
  (core module $Late (func (export "f") (result i32) (i32.const 40)))
  (core instance $late (instantiate $Late))
  (core func $two (canon lower (func $two)))
  (core instance (instantiate $Fixup (with "" (instance (export "0" (func $two)) (export "1" (func $late "f"))
    (export "start" (func $main "start")) (export "$imports" (table $shim "$imports"))))))
  (func (export "sum") (result u32) (canon lift (core func $main "sum"))))
(component instance $i $Usual)
(assert_return (invoke "sum") (u32.const 242))

;; The table is written again later.
(component definition $Rewritten
  (import "host-return-two" (func $two (result u32)))
  (core module $Shim (type $t (func (result i32))) (table (export "$imports") 2 2 funcref)
    (func (export "0") (type $t) (call_indirect (type $t) (i32.const 0)))
    (func (export "1") (type $t) (call_indirect (type $t) (i32.const 1))))
  (core module $Fixup (import "" "0" (func $0 (result i32))) (import "" "1" (func $1 (result i32)))
    (import "" "start" (func $start)) (import "" "$imports" (table 2 2 funcref))
    (elem (i32.const 0) $0 $1) (start $start))
  (core instance $shim (instantiate $Shim))
  (core module $Main
    (import "" "0" (func $early (result i32))) (import "" "1" (func $late (result i32)))
    (global $started (mut i32) (i32.const 0))
    (func (export "start") (global.set $started (i32.mul (call $early) (i32.const 100))))
    (func (export "sum") (result i32) (i32.add (global.get $started) (i32.add (call $early) (call $late)))))
  (core instance $main (instantiate $Main (with "" (instance $shim))))
  (core module $Late (func (export "f") (result i32) (i32.const 40)))
  (core instance $late (instantiate $Late))
  (core func $two (canon lower (func $two)))
  (core instance (instantiate $Fixup (with "" (instance (export "0" (func $two)) (export "1" (func $late "f"))
    (export "start" (func $main "start")) (export "$imports" (table $shim "$imports"))))))
  (core module $Again (import "" "$imports" (table 2 2 funcref)) (func $seven (result i32) (i32.const 7)) (elem (i32.const 0) $seven))
  (core instance (instantiate $Again (with "" (instance $shim))))
  (func (export "sum") (result u32) (canon lift (core func $main "sum"))))
(component instance $i $Rewritten)
(assert_return (invoke "sum") (u32.const 247))

;; A start function calls the shim before it is filled.
(assert_trap (component
  (import "host-return-two" (func $two (result u32)))
  (core module $Shim (type $t (func (result i32))) (table (export "$imports") 2 2 funcref)
    (func (export "0") (type $t) (call_indirect (type $t) (i32.const 0)))
    (func (export "1") (type $t) (call_indirect (type $t) (i32.const 1))))
  (core module $Fixup (import "" "0" (func $0 (result i32))) (import "" "1" (func $1 (result i32)))
    (import "" "start" (func $start)) (import "" "$imports" (table 2 2 funcref))
    (elem (i32.const 0) $0 $1) (start $start))
  (core instance $shim (instantiate $Shim))
  (core module $Main
    (import "" "0" (func $early (result i32))) (import "" "1" (func $late (result i32)))
    (global $started (mut i32) (i32.const 0))
    (func (export "start") (global.set $started (i32.mul (call $early) (i32.const 100))))
    (func (export "sum") (result i32) (i32.add (global.get $started) (i32.add (call $early) (call $late)))) (func $now (drop (call $early))) (start $now))
  (core instance $main (instantiate $Main (with "" (instance $shim))))
  (core module $Late (func (export "f") (result i32) (i32.const 40)))
  (core instance $late (instantiate $Late))
  (core func $two (canon lower (func $two)))
  (core instance (instantiate $Fixup (with "" (instance (export "0" (func $two)) (export "1" (func $late "f"))
    (export "start" (func $main "start")) (export "$imports" (table $shim "$imports"))))))
  (func (export "sum") (result u32) (canon lift (core func $main "sum"))))
  "uninitialized element")

;; A shim whose function has a type that is open to subtyping is kept, because its
;; importer would refuse the target, whose type is final.
(component
  (core module $Target (func (export "get") (result i32) (i32.const 42)))
  (core module $Shim
    (type $final (func (result i32))) (type $open (sub (func (result i32))))
    (table (export "table") 1 1 funcref)
    (func (export "get") (type $open) (call_indirect (type $final) (i32.const 0))))
  (core module $User
    (type $final (func (result i32))) (type $open (sub (func (result i32))))
    (import "shim" "get" (func $get (type $open)))
    (func (export "run") (type $final) (call $get)))
  (core module $Fixup (import "target" "get" (func $get (result i32))) (import "shim" "table" (table 1 1 funcref)) (elem (i32.const 0) func $get))
  (core instance $target (instantiate $Target))
  (core instance $shim (instantiate $Shim))
  (core instance $user (instantiate $User (with "shim" (instance $shim))))
  (core instance (instantiate $Fixup (with "target" (instance $target)) (with "shim" (instance $shim))))
  (func (export "run") (result u32) (canon lift (core func $user "run"))))
(assert_return (invoke "run") (u32.const 42))

;; So is one whose fixup fills in a function of such a type: calling that through the shim traps.
(component
  (core module $Target (type $open (sub (func (result i32)))) (func (export "get") (type $open) (i32.const 42)))
  (core module $Shim (type $final (func (result i32))) (table (export "table") 1 1 funcref)
    (func (export "get") (type $final) (call_indirect (type $final) (i32.const 0))))
  (core module $Fixup (type $open (sub (func (result i32))))
    (import "target" "get" (func $get (type $open))) (import "shim" "table" (table 1 1 funcref)) (elem (i32.const 0) func $get))
  (core instance $target (instantiate $Target))
  (core instance $shim (instantiate $Shim))
  (core instance (instantiate $Fixup (with "target" (instance $target)) (with "shim" (instance $shim))))
  (func (export "run") (result u32) (canon lift (core func $shim "get"))))
(assert_trap (invoke "run") "indirect call type mismatch")
