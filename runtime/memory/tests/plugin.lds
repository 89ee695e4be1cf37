{
  global: ExercisePlugin;
  local: *;
};
