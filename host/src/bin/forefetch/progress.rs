//! Progress bars, which leave nothing on the screen.

use std::io;

use console::Term;
use forefetch::trace::Trace;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle, TermLike};

/// A bar for reading `trace`. It is drawn on a terminal only.
pub fn progress(trace: &Trace) -> ProgressBar {
    match trace.progress().1 {
        Some(total) => bar(total),
        None => styled(ProgressBar::no_length(), "{spinner} {bytes} read"),
    }
}

pub fn bar(total: u64) -> ProgressBar {
    styled(
        ProgressBar::new(total),
        "{wide_bar} {percent:>3}%  {eta} left",
    )
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        let terminal = Box::new(Narrowed(Term::buffered_stderr()));
        bar.set_draw_target(ProgressDrawTarget::term_like_with_hz(terminal, 20));
        crate::interrupt::clear_too(&bar);
    }
    bar
}

/// A terminal with room kept for the echo of Ctrl-C. After a full line the echo would take the
/// cursor to the next, and the bar would not be cleared.
#[derive(Debug)]
struct Narrowed(Term);

impl TermLike for Narrowed {
    fn width(&self) -> u16 {
        self.0.width().saturating_sub("^C ".len() as u16).max(1)
    }

    fn move_cursor_up(&self, lines: usize) -> io::Result<()> {
        self.0.move_cursor_up(lines)
    }

    fn move_cursor_down(&self, lines: usize) -> io::Result<()> {
        self.0.move_cursor_down(lines)
    }

    fn move_cursor_right(&self, columns: usize) -> io::Result<()> {
        self.0.move_cursor_right(columns)
    }

    fn move_cursor_left(&self, columns: usize) -> io::Result<()> {
        self.0.move_cursor_left(columns)
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.0.write_line(text)
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        self.0.write_str(text)
    }

    fn clear_line(&self) -> io::Result<()> {
        self.0.clear_line()
    }

    fn flush(&self) -> io::Result<()> {
        self.0.flush()
    }
}
