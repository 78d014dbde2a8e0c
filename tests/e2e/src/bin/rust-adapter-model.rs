//! The model that `tests/models/adapters.rs` describes.

use std::process::ExitCode;

use kalinv_protocol::{Answer, Fidelity, serve};

fn main() -> ExitCode {
    serve(|request| {
        println!(r#"{{"error": "chatter"}}"#);
        let mut y = [vec![request.number("a")?], request.vector("v")?].concat();
        match request.number("mode")? {
            1.0 => match &request.previous_attempt {
                Some(folder) => panic!("{}", folder.display()),
                None => return Err(r#"no "luck" \ 100% é"#.into()),
            },
            2.0 => y[1..].copy_from_slice(&[f64::NEG_INFINITY, f64::NAN]),
            3.0 => y = request.vector("absent")?,
            _ => {}
        }
        let low = request.fidelity == Fidelity::Low;
        let hot = request.experiment.as_deref() == Some("hot");
        let answer = Answer::new()
            .output("y", y)
            .output("awkward", request.vector("awkward")?)
            .output("request", [request.seed.into(), low.into(), hot.into()]);
        if !request.jacobian {
            return Ok(answer);
        }
        let by_v = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
        Ok(answer.derivative("y", "a", [1.0, 0.0, 0.0]).gradients("y", "v", by_v))
    })
}
