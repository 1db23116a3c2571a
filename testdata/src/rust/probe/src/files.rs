//! /files?op=NAME&path=PATH works in the first granted folder.

use crate::answer;
use crate::message::{Call, Outcome, read_all};
use wasip3::filesystem::preopens;
use wasip3::filesystem::types::{DescriptorFlags, ErrorCode, OpenFlags, PathFlags};

pub async fn route(call: Call) -> Outcome {
    answer(operate(call).await.unwrap_or_else(|code| format!("error {code:?}").into()))
}

async fn operate(call: Call) -> Result<Vec<u8>, ErrorCode> {
    let (folder, _) = preopens::get_directories().remove(0);
    let (op, path) = (call.param("op").to_string(), call.param("path").to_string());
    let open = |how, flags| folder.open_at(PathFlags::SYMLINK_FOLLOW, path.clone(), how, flags);
    match op.as_str() {
        "write" => {
            let file = open(OpenFlags::CREATE | OpenFlags::TRUNCATE, DescriptorFlags::WRITE).await?;
            file.write_via_stream(call.consume().0, 0).await.map(|()| Vec::new())
        }
        "read" => {
            let (contents, end) = open(OpenFlags::empty(), DescriptorFlags::READ).await?.read_via_stream(0);
            let data = read_all(contents).await;
            end.await.map(|()| data)
        }
        "list" => {
            let (entries, end) = open(OpenFlags::DIRECTORY, DescriptorFlags::READ).await?.read_directory();
            let names = entries.collect().await.into_iter().flat_map(|entry| (entry.name + "\n").into_bytes()).collect();
            end.await.map(|()| names)
        }
        _ => Ok(format!("size {}", folder.stat_at(PathFlags::SYMLINK_FOLLOW, path).await?.size).into()),
    }
}
