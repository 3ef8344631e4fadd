"""The queue of runs. Instances name this class in their dagster.yaml, so it must stay where it is."""

import dagster as dg

from pmsd_assets.config.environment import STUDY_TAG


class StudyRunCoordinator(dg.QueuedRunCoordinator):
    """Tags a run with the study whose steps it holds, so that the queue keeps one study's runs apart.

    Our own job has the tag already. The job behind the UI's button "Materialize" is Dagster's, and has none.
    """

    def submit_run(self, context: dg.SubmitRunContext) -> dg.DagsterRun:
        run = context.dagster_run
        if STUDY_TAG not in run.tags and run.execution_plan_snapshot_id:
            plan = self._instance.get_execution_plan_snapshot(run.execution_plan_snapshot_id)
            step_tags = [step.tags or {} for step in plan.steps if step.key in plan.step_keys_to_execute]
            if studies := sorted(tags[STUDY_TAG] for tags in step_tags if STUDY_TAG in tags):
                self._instance.add_run_tags(run.run_id, {STUDY_TAG: studies[0]})
        return super().submit_run(context)
