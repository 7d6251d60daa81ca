//! Results and progress.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::online::{Progress, Report};

/// Ignores a closed pipe: the exit status must say what happened on the network.
pub fn say(text: impl Display) {
    _ = writeln!(std::io::stdout(), "{text}");
}

pub fn result(is_json: bool, json: serde_json::Value, text: impl Display) {
    match is_json {
        true => say(format_args!("{json:#}")),
        false => say(text),
    }
}

pub fn can_ask() -> bool {
    std::io::stdin().is_terminal() && std::io::stderr().is_terminal()
}

/// Whether the user says yes.
pub fn ask(question: &str) -> bool {
    let mut answer = String::new();
    _ = write!(std::io::stderr(), "{question} [y/N] ");
    _ = std::io::stdin().read_line(&mut answer);
    ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
}

/// Shows a bar on a terminal while `work` runs. Elsewhere `is_logged` gives a line for each tenth.
pub fn with_progress<T>(is_logged: bool, work: impl FnOnce(Report) -> T) -> T {
    let is_logged = is_logged && !std::io::stderr().is_terminal();
    let (bar, mut shown) = (ProgressBar::no_length(), None);
    let outcome = work(&mut |Progress { step, done, total }| {
        let now = (step, (10 * done).checked_div(total));
        if shown.replace(now) != Some(now) {
            let template = if total == 0 {
                "{spinner} {msg}"
            } else {
                "{msg} [{bar:40}] {pos}/{len}, {eta} left"
            };
            if let Ok(style) = ProgressStyle::with_template(template) {
                bar.set_style(style.progress_chars("=> "));
            }
            bar.set_message(step);
            bar.set_length(total);
            if total == 0 {
                bar.enable_steady_tick(Duration::from_millis(100));
            }
            if is_logged {
                let share = now
                    .1
                    .map(|tenths| format!(" {}%", 10 * tenths))
                    .unwrap_or_default();
                _ = writeln!(std::io::stderr(), "{step}{share}");
            }
        }
        bar.set_position(done);
    });
    bar.finish_and_clear();
    outcome
}
