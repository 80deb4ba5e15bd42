//! Ctrl-C and SIGTERM.

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::{Result, output};

/// Lets these signals end the process as usual, but without a half-written file left behind.
/// It is not for a command that winds down by itself.
pub fn end_without_litter() -> Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    std::thread::spawn(move || {
        for signal in &mut signals {
            let _no_new_files = output::discard_unfinished();
            let _ = emulate_default_handler(signal);
        }
    });
    Ok(())
}
