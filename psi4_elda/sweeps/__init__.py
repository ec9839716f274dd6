"""Many QCEngine tasks, run into a folder that a later run resumes."""
