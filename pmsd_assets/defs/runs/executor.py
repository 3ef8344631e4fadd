"""Where the steps of a run that Dagster launches are carried out: in its process, or on Dask workers."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pmsd_assets.workers import dask_scheduler

_INTERRUPT_CHECK_SECONDS = 1


def executor() -> dg.ExecutorDefinition:
    # A process per step would pay for the imports again each time.
    return on_dask if dask_scheduler() else dg.in_process_executor


@dg.executor(name="dask", requirements=dg.multiple_process_executor_requirements())
def on_dask(_: dg.InitExecutorContext) -> dg.Executor:
    return _DaskExecutor()


class _DaskExecutor(dg.Executor):
    """Sends a step to a worker once Dagster's plan calls it ready.

    dagster-dask's own executor sends all steps at once, so they run whether or not an earlier one failed.
    """

    @property
    def retries(self) -> Any:
        from dagster._core.execution.retries import RetryMode

        return RetryMode.DISABLED

    def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
        from dagster_dask.executor import query_on_dask_worker
        from distributed import Client, wait

        run = plan_context.reconstructable_job, plan_context.dagster_run, plan_context.run_config
        instance = plan_context.instance.get_ref()
        running = {}
        with Client(dask_scheduler()) as client, execution_plan.start(self.retries) as plan:
            while not plan.is_complete:
                if plan.check_for_interrupts():
                    plan.mark_interrupted()
                    return
                for step in plan.get_steps_to_execute():
                    arguments = None, *run, [step.key], instance, plan.get_known_state()
                    task = f"{step.key}-{plan_context.run_id}"
                    running[client.submit(query_on_dask_worker, *arguments, key=task)] = step.key
                try:
                    finished = wait(list(running), _INTERRUPT_CHECK_SECONDS, "FIRST_COMPLETED").done if running else ()
                except TimeoutError:
                    continue
                for future in finished:
                    for event in future.result():
                        yield event
                        plan.handle_event(event)
                    plan.verify_complete(plan_context, running.pop(future))
                yield from plan.plan_events_iterator(plan_context)
