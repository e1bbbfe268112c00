//! The one request that a scheduler makes of an executor which fetches its own work.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpc;
use ballista_core::serde::protobuf::{
    CancelTasksParams, CancelTasksResult, LaunchMultiTaskParams, LaunchMultiTaskResult, LaunchTaskParams,
    LaunchTaskResult, RemoveJobDataParams, RemoveJobDataResult, StopExecutorParams, StopExecutorResult,
};
use ballista_executor::executor::Executor;
use tonic::{Request, Response, Status};

type Answer<T> = Result<Response<T>, Status>;

pub(super) struct Cancellations(pub(super) Arc<Executor>);

#[async_trait]
impl ExecutorGrpc for Cancellations {
    async fn cancel_tasks(&self, request: Request<CancelTasksParams>) -> Answer<CancelTasksResult> {
        for task in request.into_inner().task_infos {
            let cancelled =
                self.0.cancel_task(task.job_id.into(), task.stage_id as usize, task.task_id as usize);
            cancelled.await.map_err(|cause| Status::internal(cause.to_string()))?;
        }
        Ok(Response::new(CancelTasksResult { cancelled: true }))
    }

    async fn launch_task(&self, _: Request<LaunchTaskParams>) -> Answer<LaunchTaskResult> {
        refusal()
    }

    async fn launch_multi_task(&self, _: Request<LaunchMultiTaskParams>) -> Answer<LaunchMultiTaskResult> {
        refusal()
    }

    async fn stop_executor(&self, _: Request<StopExecutorParams>) -> Answer<StopExecutorResult> {
        refusal()
    }

    async fn remove_job_data(&self, _: Request<RemoveJobDataParams>) -> Answer<RemoveJobDataResult> {
        refusal()
    }
}

fn refusal<T>() -> Answer<T> {
    Err(Status::unimplemented("this executor fetches its own work"))
}
