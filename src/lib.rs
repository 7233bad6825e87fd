#![allow(dead_code)]
mod element;
mod error;
mod field;
mod io;
mod linear;
mod mesh;
mod parallel;

pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::SUCCESS
}
