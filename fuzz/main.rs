//! The program that libFuzzer drives. `scripts/fuzz` builds it, and names the target.

#![no_main]

use std::sync::LazyLock;

static TARGET: LazyLock<String> = LazyLock::new(|| std::env::var("PLEACH_FUZZ").expect("a target"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| drop(pleach::fuzz::run(&TARGET, bytes)));
