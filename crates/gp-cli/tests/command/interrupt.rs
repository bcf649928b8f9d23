//! Ctrl-C.

use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use crate::support::*;

#[test]
fn an_interrupt_keeps_the_draws_so_far_and_marks_them_incomplete() {
    let folder = Folder::new(TABLE);
    // Nothing outside shows when the warm-up ends, so an interrupt that came too soon is sent later the next time.
    for wait in [300, 1000, 3000, 10_000] {
        let mut command =
            folder.command("fit data.csv y~gp(x) --draws 4000000 --target-accept 0.9 --threads 1 --out fit");
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        sleep(Duration::from_millis(wait));
        assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
        let output = child.wait_with_output().unwrap();
        if folder.path("fit").exists() {
            assert_eq!(output.status.code(), Some(130));
            assert!(String::from_utf8_lossy(&output.stdout).contains("INCOMPLETE"));
            break;
        }
    }
    let summary = folder.json("summary fit");
    assert!(summary["incomplete"] == true && (4..4_000_000).contains(&summary["draws"].as_u64().unwrap()));
    for line in ["predict fit data.csv", "draws fit"] {
        assert!(folder.run(line, 0).1.contains("[incomplete]"), "{line}");
    }
}
