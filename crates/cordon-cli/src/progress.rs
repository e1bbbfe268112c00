//! How far an operation has come, on standard error if that is a terminal.

use cordon::Progress;
use indicatif::ProgressBar;

pub(crate) fn spinner() -> ProgressBar {
    ProgressBar::new_spinner()
}

pub(crate) fn show(spinner: &ProgressBar, Progress { unit, done, total, .. }: Progress) {
    if spinner.is_finished() {
        spinner.reset();
    }
    spinner.set_message(
        total.map_or_else(|| format!("{done} {unit}"), |total| format!("{done} of {total} {unit}")),
    );
}
